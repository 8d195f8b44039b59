package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/wiresocket-go/stack/wiresocket"
)

// A room holds the names of those who have given one. Only serve's loop touches it.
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
			r.tell(r[n.Conn] + " has joined")
		case n.Kind == wiresocket.Received && n.Event.Type == eventLine && known:
			r.tell(fmt.Sprintf("%s: %s", name, n.Event.Payload[:min(len(n.Event.Payload), maxLine)]))
		case n.Kind == wiresocket.Ended && known:
			delete(r, n.Conn)
			r.tell(name + " has left")
		}
	}
}

// tell never waits. Whoever is so far behind that the queue is full has to go.
// Whoever has left is not aborted, which would discard their last lines unread.
func (r room) tell(line string) {
	e := wiresocket.Event{Type: eventLine, Payload: []byte(line)}
	for conn := range r {
		if errors.Is(roomOf(conn).TrySend(e), wiresocket.ErrWouldBlock) {
			conn.Abort(wiresocket.Reason{Text: "too far behind"}) // the inbox then reports its end
		}
	}
}
