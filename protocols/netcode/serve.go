package netcode

import (
	"context"
	"errors"
)

// handler is the state of one [Server.Serve].
type handler struct {
	handle func(Event)
	busy   bool // a goroutine is calling handle
	buf    [MaxPayload]byte
}

// Serve takes the place of [Server.Recv]: it calls handle with each event, one at
// a time and in order. After Close and the last event it returns [net.ErrClosed].
//
// It takes less CPU than Recv, because handle mostly runs on the goroutine that
// reads the socket. So no packet is read until handle returns, and it must not wait
// for a client. It may call Send, Disconnect and Close. The payload is valid only
// during the call.
func (s *Server) Serve(handle func(Event)) error {
	s.loop.Lock()
	defer s.loop.Unlock()
	if s.handler != nil {
		return errors.New("netcode: Serve is already running")
	}
	s.handler = &handler{handle: handle}
	defer func() { s.handler = nil }()
	for { // this goroutine has the events that no packet brings, such as timeouts
		s.dispatch()
		if err := s.core.Err(); err != nil && !s.handler.busy {
			return err
		}
		_ = s.readable.Wait(context.Background(), &s.loop) // nothing can make it fail
	}
}

// dispatch empties the queue into Serve's handler, unless another goroutine is at
// it. It is called with the lock, and releases it for each event.
func (s *Server) dispatch() {
	h := s.handler
	if h == nil || h.busy {
		return
	}
	h.busy = true
	defer func() { h.busy = false }()
	for {
		ev, err := s.core.Recv(h.buf[:])
		if err != nil {
			return
		}
		s.unlocked(h.handle, ev)
	}
}

func (s *Server) unlocked(handle func(Event), ev Event) {
	s.loop.Unlock()
	defer s.loop.Lock()
	handle(ev)
}
