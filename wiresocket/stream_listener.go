package wiresocket

import (
	"context"
	"errors"
	"net"
	"sync/atomic"
)

// AllStreams returns l as a [net.Listener], which accepts each [*Stream] that any client opens.
// Connections take turns, a stream each. It accepts the connections itself, so use it in place
// of [Listener.Accept], and it frees those that have ended. Every call returns the same value.
//
// As with TCP, closing it returns at once and leaves the accepted streams be. Further streams
// are aborted with code 0, each connection is closed gracefully after its last stream, and l
// with the last connection. Before the program exits, [Listener.Shutdown] waits for the last bytes.
func (l *Listener) AllStreams() net.Listener { return &l.all }

type allStreams struct {
	roster roster
	closed atomic.Bool
}

func (l *allStreams) Accept() (net.Conn, error) {
	var s *Stream
	err := l.roster.until(context.Background(), func() (err error) {
		s, err = l.tryAccept()
		return err
	})
	if err != nil {
		return nil, &net.OpError{Op: "accept", Net: network, Addr: l.Addr(), Err: err}
	}
	return s, nil
}

func (l *allStreams) tryAccept() (*Stream, error) {
	for !l.closed.Load() {
		ended := isClosed(l.roster.listener.Closed()) // looked at first, so that no stream comes between
		m, _, err := l.roster.take()
		if ended && errors.Is(err, ErrWouldBlock) {
			break
		}
		if err != nil {
			return nil, err
		}
		s, spent := m.acceptStream()
		if s != nil {
			return s, nil
		}
		if spent {
			m.conn.driver.Release()
			l.roster.leave()
		}
	}
	l.roster.changed.Notify() // for the next caller
	return nil, ErrClosed
}

// acceptStream returns the connection's next stream, or nil. Unless the connection has ended
// and has no stream in use, m then awaits its next turn.
func (m *member) acceptStream() (s *Stream, spent bool) {
	c := m.conn.driver
	c.Lock()
	defer c.Unlock()
	if c.Spent() {
		return nil, true
	}
	s, _ = m.conn.wrapStream(c.TryAcceptStream()) // the error of one connection is not the listener's
	c.WatchStreams(&m.watcher)
	return s, false
}

func (l *allStreams) Close() error {
	if l.closed.Swap(true) {
		return &net.OpError{Op: "close", Net: network, Addr: l.Addr(), Err: ErrClosed}
	}
	l.roster.changed.Notify()
	l.roster.listener.CloseAfterStreams()
	return nil
}

func (l *allStreams) Addr() net.Addr {
	return net.UDPAddrFromAddrPort(l.roster.listener.Endpoint.LocalAddr())
}
