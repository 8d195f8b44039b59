package wiresocket

import (
	"errors"
	"io"
	"net"
	"sync"
	"time"

	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/wire"
)

// Stream is a reliable channel as a [net.Conn]. Writes travel as events of type 0.
// Reads join the payloads of all events that arrive, which the peer must send reliably.
//
// Read returns [io.EOF] only if the peer has closed the channel or its direction of
// it. Any other end is an error, so a stream that was cut short cannot pass for a
// whole one. A stream outlives rekeys, moves and outages, but not a reset.
type Stream struct {
	channel *Channel
	resets  uint64             // of the connection, when the stream began
	began   Progress           // of the channel, likewise
	closed  func(flushed bool) // releases what the stream owns beside its channel
	writing sync.Mutex         // keeps concurrent writes whole; taken before the connection's lock

	// Under the connection's lock.
	in, out half
	unread  []byte // the rest of an event
	buf     []byte
	closing bool
}

// A half is one direction of a Stream, and the [driver.Interrupter] of its blocked calls.
type half struct {
	stream   *Stream
	deadline drive.Deadline
	err      error // for good
}

// failure returns why a call must not go on waiting.
func (h *half) failure() error {
	if s := h.stream; s.closing {
		return ErrClosed
	} else if s.wasReset() {
		return ErrReset
	}
	return h.deadline.Err()
}

// Interrupted reports whether a blocked call can go on, whatever its channel says. What
// one Read leaves of an event is there for the next.
func (h *half) Interrupted() bool {
	return h.failure() != nil || h == &h.stream.in && len(h.stream.unread) > 0
}

// maxChunk is the most of a write that one event holds. A reader sees none of an
// event before all of it, and in v1 one lost fragment costs the whole.
const maxChunk = 16 << 10

// Stream makes the channel reliable, and returns it as a stream. From then on, send
// and receive only through that.
func (ch *Channel) Stream() *Stream {
	c := ch.conn
	c.driver.Lock()
	defer c.driver.Unlock()
	if !ch.inner.Reliable() {
		ch.inner.SetReliable(ReliableCfg{})
	}
	s := &Stream{channel: ch, resets: c.driver.Core.Status().Resets, began: ch.inner.Progress()}
	s.in.stream, s.out.stream = s, s
	return s
}

// Conn returns the connection, which knows the peer's key and has the other channels.
func (s *Stream) Conn() *Conn { return s.channel.conn }

// wasReset is true after a v1 rekey too, which fails no call but has a new peer.
func (s *Stream) wasReset() bool { return s.Conn().driver.Core.Status().Resets != s.resets }

// Read implements [net.Conn].
func (s *Stream) Read(p []byte) (int, error) {
	c := s.Conn()
	c.driver.Lock()
	defer c.driver.Unlock()
	for {
		if err := s.in.failure(); err != nil {
			return 0, s.failed("read", err)
		}
		n := s.fill(p)
		if n > 0 || len(p) == 0 {
			return n, nil
		}
		if s.in.err == io.EOF { //nolint:errorlint // this very value
			return 0, io.EOF
		} else if s.in.err != nil {
			return 0, s.failed("read", s.in.err)
		}
		c.driver.AwaitEvent(s.channel.inner, &s.in)
	}
}

// fill moves what has arrived into p.
func (s *Stream) fill(p []byte) (n int) {
	defer s.Conn().driver.AfterRecv() // last, for it may release the lock
	for n < len(p) {
		if len(s.unread) == 0 && !s.nextEvent() {
			break
		}
		copied := copy(p[n:], s.unread)
		n += copied
		s.unread = s.unread[copied:]
	}
	if len(s.unread) == 0 && cap(s.buf) > 2*maxChunk { // a peer that is no Stream sent a huge event
		s.unread, s.buf = nil, nil
	}
	return n
}

func (s *Stream) nextEvent() bool {
	if s.in.err != nil {
		return false
	}
	e, err := s.channel.inner.Recv(s.buf[:0])
	switch {
	case err == nil:
		s.unread, s.buf = e.Payload, e.Payload
	case err == ErrClosedByPeer: //nolint:errorlint // a connection's close only matches it, and is no EOF
		s.in.err = io.EOF
	case !errors.Is(err, ErrWouldBlock):
		s.in.err = err
	}
	return err == nil
}

// Write implements [net.Conn]. It returns once p is queued.
func (s *Stream) Write(p []byte) (n int, err error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	c := s.Conn()
	c.driver.Lock()
	defer c.driver.Unlock()
	for {
		if err := s.out.failure(); err != nil {
			return n, s.failed("write", err)
		}
		if s.out.err != nil || n == len(p) {
			return n, s.failed("write", s.out.err)
		}
		size := min(len(p)-n, maxChunk, c.driver.Core.Channels.Stats().MaxEventSize)
		err := c.driver.Enqueue(s.channel.inner, wire.Event{Payload: p[n : n+size]})
		switch {
		case err == nil:
			n += size
			if n == len(p) {
				return n, nil
			}
		case errors.Is(err, ErrWouldBlock):
			c.driver.AwaitRoom(s.channel.inner, size, &s.out)
		default:
			s.out.err = err
		}
	}
}

// CloseWrite is [Channel.CloseWrite]: the peer reads [io.EOF] and may go on writing.
// It needs the extended profile.
func (s *Stream) CloseWrite() error {
	err := s.channel.CloseWrite()
	s.Conn().driver.Lock()
	defer s.Conn().driver.Unlock()
	return s.failed("close", err)
}

// Close ends blocked reads and writes at once, and then waits as [Channel.Close]
// does: nil means that the peer holds all that was written. A stream from
// [DialStream] or [Listener.Streams] closes its connection too.
func (s *Stream) Close() error {
	c := s.Conn()
	c.driver.Lock()
	defer c.driver.Unlock()
	if s.closing {
		return s.failed("close", ErrClosed)
	}
	s.closing = true
	s.unread, s.buf = nil, nil
	s.setDeadlines(time.Time{}, &s.in, &s.out)
	c.driver.Wake()
	c.driver.Unlock()
	err := s.channel.Close()
	c.driver.Lock()
	if err == nil {
		err = s.shortfall()
	}
	if s.closed != nil {
		// A peer that has left the close unacknowledged is not waited for a second time.
		flushed := err == nil && s.channel.inner.Flushed(s.channel.inner.Progress())
		c.driver.Unlock()
		s.closed(flushed)
		c.driver.Lock()
	}
	return s.failed("close", err)
}

// shortfall returns why the peer may lack bytes though the channel has closed without
// an error: a channel reports each loss only once, and takes a v1 rekey for none.
func (s *Stream) shortfall() error {
	err := s.channel.inner.Undelivered(s.began)
	if err == nil && s.wasReset() {
		return ErrReset
	}
	return s.Conn().driver.Explain(err)
}

// SetDeadline implements [net.Conn].
func (s *Stream) SetDeadline(t time.Time) error { return s.set(t, &s.in, &s.out) }

// SetReadDeadline implements [net.Conn].
func (s *Stream) SetReadDeadline(t time.Time) error { return s.set(t, &s.in) }

// SetWriteDeadline implements [net.Conn].
func (s *Stream) SetWriteDeadline(t time.Time) error { return s.set(t, &s.out) }

func (s *Stream) set(t time.Time, halves ...*half) error {
	s.Conn().driver.Lock()
	defer s.Conn().driver.Unlock()
	if s.closing {
		return s.failed("set", ErrClosed)
	}
	s.setDeadlines(t, halves...)
	return nil
}

func (s *Stream) setDeadlines(t time.Time, halves ...*half) {
	c := s.Conn()
	for _, h := range halves {
		h.deadline.Set(t, c.driver, c.driver.Wake)
	}
}

// LocalAddr returns [Conn.LocalAddr] as a [*net.UDPAddr].
func (s *Stream) LocalAddr() net.Addr { return net.UDPAddrFromAddrPort(s.Conn().LocalAddr()) }

// RemoteAddr returns [Conn.RemoteAddr] as a [*net.UDPAddr].
func (s *Stream) RemoteAddr() net.Addr { return net.UDPAddrFromAddrPort(s.Conn().RemoteAddr()) }

// failed wraps err as package net would. The caller holds the lock.
func (s *Stream) failed(op string, err error) error {
	if err == nil {
		return nil
	}
	return &net.OpError{Op: op, Net: network, Addr: net.UDPAddrFromAddrPort(s.Conn().driver.Core.RemoteAddr()), Err: err}
}
