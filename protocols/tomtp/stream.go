package tomtp

import (
	"context"
	"errors"
	"net"
	"slices"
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
}

var _ net.Conn = (*Stream)(nil)

// ID returns the stream's id.
func (s *Stream) ID() uint32 { return s.core.ID() }

func (s *Stream) wake() {
	if s.core.Readable() {
		s.readable.Wake()
	}
	if s.core.Writable() {
		s.writable.Wake()
	}
}

func (s *Stream) wait(signal *drive.Signal) error {
	c := s.conn
	c.blocked = append(c.blocked, s)
	err := signal.Wait(context.Background(), &c.pump)
	i := slices.Index(c.blocked, s)
	c.blocked = slices.Delete(c.blocked, i, i+1)
	return err
}

// Read implements [net.Conn]. What we have acknowledged can be read even after the
// connection has ended. It returns io.EOF only if the peer ended the stream itself.
func (s *Stream) Read(p []byte) (int, error) {
	c := s.conn
	c.pump.Lock()
	defer c.pump.Unlock()
	err := s.readable.Err()
	for ; err == nil; err = s.wait(&s.readable) {
		if n, err := s.core.Read(p); !errors.Is(err, drive.ErrWouldBlock) {
			if c.core.Owes() {
				c.pump.RunSoon()
			}
			return n, err
		}
	}
	return 0, err
}

// Write implements [net.Conn]. It returns once p is queued; [Conn.Close] tells
// whether it arrived.
func (s *Stream) Write(p []byte) (written int, err error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	c := s.conn
	c.pump.Lock()
	defer c.pump.Unlock()
	for err = s.writable.Err(); err == nil; err = s.wait(&s.writable) {
		n, err := s.core.Write(p[written:])
		if written += n; err != nil {
			return written, err
		}
		if written == len(p) && c.core.Quiet() {
			c.pump.Run() // a lone write leaves at once
		} else {
			c.pump.RunSoon() // those that follow share its packets
		}
		if written == len(p) {
			return written, nil
		}
	}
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
	if how(); s.core.Closed() { // a deadline would hide that, and its timer keep us in memory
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
