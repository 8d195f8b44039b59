package wiresocket

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket/internal/driver"
)

// A channelStream is a reliable channel as the [streamer] of a [Stream]. Writes travel as events
// of type 0. Reads join the payloads of all events that arrive.
type channelStream struct {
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

// A half is one direction of a channelStream, and the [driver.Interrupter] of its blocked calls.
type half struct {
	stream   *channelStream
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
// and receive only through that. The peer must send reliably too.
//
// It works with any peer, also in plain v1. Unlike a stream from [Conn.OpenStream] it waits in
// Close, and has no Abort and no Wait. In plain v1 it has no CloseWrite either.
func (ch *Channel) Stream() *Stream {
	c := ch.conn
	c.driver.Lock()
	defer c.driver.Unlock()
	if !ch.inner.Reliable() {
		ch.inner.SetReliable(ReliableCfg{})
	}
	s := &channelStream{channel: ch, resets: c.driver.Core.Status().Resets, began: ch.inner.Progress()}
	s.in.stream = s
	s.out.stream = s
	return &Stream{conn: c, channel: s}
}

func (s *channelStream) driver() *driver.Conn { return s.channel.conn.driver }

// wasReset is true after a v1 rekey too, which fails no call but has a new peer.
func (s *channelStream) wasReset() bool { return s.driver().Core.Status().Resets != s.resets }

func (s *channelStream) Read(p []byte, wait bool) (int, error) {
	for {
		if err := s.in.failure(); err != nil {
			return 0, err
		}
		switch n := s.fill(p); {
		case n > 0 || len(p) == 0:
			return n, nil
		case s.in.err != nil:
			return 0, s.in.err
		case !wait:
			return 0, ErrWouldBlock
		}
		s.driver().AwaitEvent(s.channel.inner, &s.in)
	}
}

// fill moves what has arrived into p.
func (s *channelStream) fill(p []byte) (n int) {
	defer s.driver().AfterRecv() // last, for it may release the lock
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

func (s *channelStream) nextEvent() bool {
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

func (s *channelStream) Write(p []byte, wait bool) (n int, err error) {
	c := s.driver()
	if !s.writing.TryLock() {
		if !wait {
			return 0, ErrWouldBlock
		}
		c.Unlock()
		s.writing.Lock()
		c.Lock()
	}
	defer s.writing.Unlock()
	for {
		if err := s.out.failure(); err != nil {
			return n, err
		}
		if s.out.err != nil || n == len(p) {
			return n, s.out.err
		}
		size := min(len(p)-n, maxChunk, c.Core.Channels.Stats().MaxEventSize)
		_, err := c.Enqueue(s.channel.inner, wire.Event{Payload: p[n : n+size]})
		switch {
		case err == nil:
			n += size
			if n == len(p) {
				return n, nil
			}
		case !errors.Is(err, ErrWouldBlock):
			s.out.err = err
		case !wait:
			return n, ErrWouldBlock
		default:
			c.AwaitRoom(s.channel.inner, size, &s.out)
		}
	}
}

func (s *channelStream) CloseWrite() error { return s.driver().CloseWrite(s.channel.inner) }

func (s *channelStream) Close() error {
	c := s.driver()
	if s.closing {
		return ErrClosed
	}
	_ = s.SetDeadline(time.Time{}, true, true) // it fails only once closing is set
	s.closing = true
	s.unread, s.buf = nil, nil
	c.Wake()
	c.Unlock()
	err := s.channel.Close()
	c.Lock()
	if err == nil {
		err = s.shortfall()
	}
	if s.closed != nil {
		// A peer that has left the close unacknowledged is not waited for a second time.
		flushed := err == nil && s.channel.inner.Flushed(s.channel.inner.Progress())
		c.Unlock()
		s.closed(flushed)
		c.Lock()
	}
	return err
}

func (s *channelStream) Flush(ctx context.Context) error {
	if err := s.driver().Flush(ctx, s.channel.inner); err != nil {
		return err
	}
	return s.shortfall()
}

// shortfall returns why the peer may lack bytes though the channel has closed without
// an error: a channel reports each loss only once, and takes a v1 rekey for none.
func (s *channelStream) shortfall() error {
	err := s.channel.inner.Undelivered(s.began)
	if err == nil && s.wasReset() {
		return ErrReset
	}
	return s.driver().Explain(err)
}

func (s *channelStream) SetDeadline(t time.Time, read, write bool) error {
	c := s.driver()
	if s.closing {
		return ErrClosed
	}
	if read {
		s.in.deadline.Set(t, c, c.Wake)
	}
	if write {
		s.out.deadline.Set(t, c, c.Wake)
	}
	return nil
}

func (s *channelStream) SetPriority(priority int) { s.channel.inner.SetPriority(priority) }

var errChannelStream = fmt.Errorf("this call needs a stream from OpenStream or AcceptStream, not a channel's: %w", errors.ErrUnsupported)

func (*channelStream) Abort(uint64) error         { return errChannelStream }
func (*channelStream) Wait(context.Context) error { return errChannelStream }
