package driver

import (
	"context"
	"errors"
	"time"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/wiresocket/internal/core"
)

// maxWrite is the most bytes that a write queues before it has them sent, so that a large
// one leaves while the rest is copied, and holds the lock no longer than a Pull does.
const maxWrite = core.TrainSize + 1<<10

// endGap is the time within which the end of a stream counts as following its write.
const endGap = 100 * time.Microsecond

// Stream makes the calls of a stream block. The connection's lock must be held for every
// method. It must not be copied once it is in use.
type Stream struct {
	conn  *Conn
	inner *channel.Stream
	waits *streamWaits // while a call is blocked or a deadline is set
	cut   bool         // the connection's close has refused a write, so the stream must not end as whole

	givenUp bool // Close or Abort has been called
}

// Read waits for bytes if wait is set, and returns [channel.ErrWouldBlock] if not.
func (s *Stream) Read(p []byte, wait bool) (int, error) {
	for {
		if s.waits != nil && s.waits.read.Err() != nil {
			return 0, s.waits.read.Err()
		}
		n, err := s.inner.Read(p)
		switch {
		case err == nil:
			s.waits.endOffer()
			s.afterRead()
			return n, nil
		case err != channel.ErrWouldBlock || !wait: //nolint:errorlint // never wrapped, and this is the hot path
			return 0, err
		case len(p) == 0:
			return 0, nil
		}
		if s.uncork() {
			continue
		}
		if n := s.blockInRead(p); n > 0 {
			s.afterRead()
			return n, nil
		}
	}
}

// afterRead lets the peer hear of the room that reading has made, or else the listener.
func (s *Stream) afterRead() {
	c := s.conn
	if c.Core.Channels.Ready(channel.ToSend) || c.finished && !c.dialled() {
		c.pump(c.endpoint.now())
	}
}

// uncork sends what waits for a further write, since the caller is about to block and may be
// waiting for the answer. It reports whether that has released the lock.
func (s *Stream) uncork() bool {
	c := s.conn
	if !c.corked || c.sender.Busy() {
		return false
	}
	c.pump(c.endpoint.now())
	return true
}

// Write queues all of p if wait is set, and otherwise as much as there is room for. The bytes
// of concurrent writes do not mix.
func (s *Stream) Write(p []byte, wait bool) (n int, err error) {
	holdsTurn := false
	for {
		err = s.writeError(holdsTurn)
		if err == nil {
			var queued int
			queued, err = s.inner.Write(p[n:min(len(p), n+maxWrite)])
			n += queued
			if n > 0 && n < len(p) && !holdsTurn { // the lock may be released in the middle of p
				holdsTurn = true
				s.needWaits().writing = true
			}
			if queued > 0 {
				s.afterWrite(queued)
			}
			if queued > 0 && n < len(p) {
				continue
			}
		}
		if err != channel.ErrWouldBlock || !wait { //nolint:errorlint // as in Read
			break
		}
		if !s.uncork() {
			s.block(context.Background(), &s.needWaits().write)
		}
	}
	if holdsTurn {
		s.waits.writing = false
		s.waits.write.Wake()
		s.trimWaits()
	}
	return n, err
}

// writeError returns why a write cannot queue anything now, whatever room there is.
func (s *Stream) writeError(holdsTurn bool) error {
	switch w := s.waits; {
	case w != nil && w.write.Err() != nil:
		return w.write.Err()
	case s.conn.draining && s.conn.Core.Err() == nil:
		s.cut = true
		return channel.ErrClosed
	case w != nil && w.writing && !holdsTurn:
		return channel.ErrWouldBlock
	default:
		return nil
	}
}

// afterWrite sends size bytes that have just been queued. A small first write is most often a
// whole request or response, which can share a packet with its end, and with those of other streams.
//
//   - Among other streams, it is left to a goroutine that sends for all of them.
//   - Alone, it waits for its end if the last such write was followed by one, and else leaves at once.
func (s *Stream) afterWrite(size int) {
	c := s.conn
	switch {
	case s.inner.Written() != uint64(size) || size >= c.Core.PacketSize():
		c.afterQueueing(s.inner, size, true)
	case c.hasOtherSenders():
		c.sender.RunLast()
	case c.endsFollow:
		c.endsFollow = false // until this end has come too
		c.cork(c.endpoint.now())
	default:
		c.sentAt = c.endpoint.now()
		c.pump(c.sentAt)
	}
}

// CloseWrite ends our direction.
func (s *Stream) CloseWrite() error {
	if s.isCut() {
		return channel.ErrClosed
	}
	return s.afterEnding(s.inner.CloseWrite())
}

// isCut reports whether the connection's close has refused a write, or is about to.
func (s *Stream) isCut() bool { return s.cut || s.conn.draining && s.waits != nil && s.waits.writing }

// Close ends both directions, and does not wait.
func (s *Stream) Close() error {
	if s.isCut() {
		_ = s.inner.Abort(0) // if that fails, so does the close
	}
	s.giveUp()
	return s.afterEnding(s.inner.Close())
}

// Abort ends both directions, and withdraws what is queued.
func (s *Stream) Abort(code uint64) error {
	s.giveUp()
	return s.afterEnding(s.inner.Abort(code))
}

// afterEnding wakes the calls that an ending concerns, and has the peer told. It returns err.
func (s *Stream) afterEnding(err error) error {
	c := s.conn
	if s.waits != nil {
		s.waits.Changed()
	}
	switch {
	case c.finished:
		c.pump(c.endpoint.now())
	case !c.Core.Channels.Ready(channel.ToSend):
		c.waiters.wake(c)
	case c.hasOtherSenders():
		c.wakeAheadOfPull()
		c.sender.RunLast()
	default:
		now := c.endpoint.now()
		c.endsFollow = now-c.sentAt < endGap
		c.pump(now)
	}
	return err
}

// SetPriority sets the stream's priority.
func (s *Stream) SetPriority(priority int) { s.inner.SetPriority(priority) }

// Flush waits until the peer holds what has been written so far, or that has been given up.
func (s *Stream) Flush(ctx context.Context) error {
	size := s.inner.Written()
	for ctx.Err() == nil {
		if err := s.inner.Flush(size); !errors.Is(err, channel.ErrWouldBlock) {
			return s.conn.Explain(err)
		}
		if !s.uncork() {
			s.block(ctx, &s.needWaits().flush)
		}
	}
	return ctx.Err()
}

// Wait waits until the stream has ended, and returns why.
func (s *Stream) Wait(ctx context.Context) error {
	for ctx.Err() == nil {
		if err := s.inner.Err(); err != nil {
			return err
		}
		s.block(ctx, &s.needWaits().end)
	}
	return ctx.Err()
}

// SetDeadline sets the deadline of reads, of writes or of both.
func (s *Stream) SetDeadline(t time.Time, read, write bool) error {
	if s.givenUp {
		return channel.ErrClosed
	}
	if s.waits == nil && t.IsZero() {
		return nil
	}
	w := s.needWaits()
	if read {
		w.read.SetDeadline(t, s.conn)
		w.readDeadline = !t.IsZero()
	}
	if write {
		w.write.SetDeadline(t, s.conn)
		w.writeDeadline = !t.IsZero()
	}
	s.trimWaits()
	return nil
}
