package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/wiresocket-go/stack/wiresocket"
)

// A room maps each connection that has sent a name to that name. Only serve's loop uses it.
type room map[*wiresocket.Conn]string

func serve(ctx context.Context, ln *wiresocket.Listener) error {
	r := room{}
	for {
		n, err := ln.Inbox().Recv(ctx)
		if err != nil {
			return err
		}
		name, known := r[n.Conn]
		switch {
		case n.Kind == wiresocket.Received && n.Event.Type == eventName && !known:
			r[n.Conn] = fmt.Sprintf("%.32s", n.Event.Payload)
			r.broadcast(r[n.Conn] + " has joined")
		case n.Kind == wiresocket.Received && n.Event.Type == eventLine && known:
			r.broadcast(fmt.Sprintf("%s: %s", name, n.Event.Payload[:min(len(n.Event.Payload), maxLine)]))
		case n.Kind == wiresocket.Ended && known:
			delete(r, n.Conn)
			r.broadcast(name + " has left")
		}
	}
}

// broadcast sends a line to everybody without waiting, and aborts a client whose queue is
// full. It does not abort one that has left, which would discard its last lines unread.
func (r room) broadcast(line string) {
	e := wiresocket.Event{Type: eventLine, Payload: []byte(line)}
	for conn := range r {
		if errors.Is(roomOf(conn).TrySend(e), wiresocket.ErrWouldBlock) {
			conn.Abort(wiresocket.Reason{Text: "too far behind"}) // the inbox then reports its end
		}
	}
}
