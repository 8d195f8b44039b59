package tomtp

import (
	"context"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/protocols/tomtp/internal/core"
)

// Stream is an ordered, reliable stream of bytes in each direction. It counts towards
// [MaxStreams] until both sides have ended theirs and ours is read or closed.
type Stream struct {
	conn *Conn
	core *core.Stream

	writing            sync.Mutex // keeps each Write in one piece; taken before the connection's lock
	readable, writable drive.Signal
	listed             bool // in conn.blocked
}

var _ net.Conn = (*Stream)(nil)

// ID returns the stream's id.
func (s *Stream) ID() uint32 { return s.core.ID() }

func (s *Stream) wake() {
	if s.core.Readable() {
		s.readable.WakeFirst()
	}
	if s.core.Writable() {
		s.writable.WakeFirst()
	}
}

// block has the connection look at s from now on, and returns the error that makes the caller wait.
func (s *Stream) block() error {
	if !s.listed {
		s.listed = true
		s.conn.blocked = append(s.conn.blocked, s)
	}
	return drive.ErrWouldBlock
}

// Read implements [net.Conn]. What we have acknowledged can be read even after the
// connection has ended. It returns io.EOF only if the peer ended the stream itself.
func (s *Stream) Read(p []byte) (n int, err error) {
	c := s.conn
	err = s.readable.Until(context.Background(), &c.pump, func() error {
		n, err = s.core.Read(p)
		if errors.Is(err, drive.ErrWouldBlock) {
			return s.block()
		}
		if c.core.Owes() {
			c.pump.RunSoon()
		}
		return err
	})
	return n, err
}

// Write implements [net.Conn]. It returns once p is queued; [Conn.Close] tells
// whether it arrived.
func (s *Stream) Write(p []byte) (written int, err error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	c := s.conn
	err = s.writable.Until(context.Background(), &c.pump, func() error {
		n, err := s.core.Write(p[written:])
		written += n
		if err != nil {
			return err
		}
		if written == len(p) && c.core.Quiet() {
			c.pump.Run() // a lone write leaves at once
		} else {
			c.pump.RunSoon() // those that follow share its packets
		}
		if written < len(p) {
			return s.block()
		}
		return nil
	})
	return written, err
}

// CloseWrite ends our direction after what is queued, and leaves the other open.
func (s *Stream) CloseWrite() error { return s.close(s.core.CloseWrite) }

// Close is [Stream.CloseWrite], and discards whatever the peer has sent or will send.
// TomTP has no way to tell it to stop. Close does not wait.
func (s *Stream) Close() error { return s.close(s.core.Close) }

func (s *Stream) close(how func()) error {
	s.conn.pump.Lock()
	defer s.conn.pump.Unlock()
	how()
	if s.core.Closed() { // a deadline would hide that, and its timer keep us in memory
		s.readable.SetDeadline(time.Time{}, &s.conn.pump)
		s.writable.SetDeadline(time.Time{}, &s.conn.pump)
	}
	s.wake()
	s.conn.pump.RunSoon()
	return nil
}

// LocalAddr is [Conn.LocalAddr].
func (s *Stream) LocalAddr() net.Addr { return s.conn.LocalAddr() }

// RemoteAddr is [Conn.RemoteAddr].
func (s *Stream) RemoteAddr() net.Addr { return s.conn.RemoteAddr() }

// SetDeadline implements [net.Conn].
func (s *Stream) SetDeadline(t time.Time) error { return s.setDeadline(t, &s.readable, &s.writable) }

// SetReadDeadline implements [net.Conn].
func (s *Stream) SetReadDeadline(t time.Time) error { return s.setDeadline(t, &s.readable) }

// SetWriteDeadline implements [net.Conn].
func (s *Stream) SetWriteDeadline(t time.Time) error { return s.setDeadline(t, &s.writable) }

func (s *Stream) setDeadline(t time.Time, signals ...*drive.Signal) error {
	s.conn.pump.Lock()
	defer s.conn.pump.Unlock()
	if s.core.Closed() {
		return ErrClosed
	}
	for _, signal := range signals {
		signal.SetDeadline(t, &s.conn.pump)
	}
	return nil
}
