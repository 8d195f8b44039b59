package dilation

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/protocols/dilation/internal/durable"
	"github.com/wiresocket-go/stack/protocols/dilation/internal/wait"
	"github.com/wiresocket-go/stack/protocols/dilation/link"
)

// Subchannel is a stream of bytes each way, and a [net.Conn]. It outlives the
// TCP connections that carry it.
type Subchannel struct {
	w    *Wormhole
	id   uint32
	name string

	// Guarded by the wormhole's lock.
	received                    durable.Buffer
	readers, writers            wait.Queue // calls that wait, in order
	readDeadline, writeDeadline drive.Deadline
	room                        drive.Signal // wakes the Write that waits for the window
	writePlace, replyPlace      wait.Place   // the places of that Write in the wormhole's queues
	pushed                      uint64       // the outbox's count of records after our last DATA
	surplus                     int64        // bytes received minus bytes written; above 0, a write counts as a reply
	writing                     bool         // a Write is under way, and others must wait for it
	peerClosed                  bool
	wroteLast                   bool // we have written since the peer closed
	writeClosed                 bool
	closed                      bool
}

// Name returns the name given to [Wormhole.Dial]. It is empty in version "1".
func (s *Subchannel) Name() string { return s.name }

// Read returns [io.EOF] after the last byte, once the peer has closed. What has
// arrived can be read even when the wormhole has ended.
func (s *Subchannel) Read(p []byte) (int, error) {
	w := s.w
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(p) == 0 {
		return 0, s.readErr()
	}
	ready := func() bool { return s.received.Len() > 0 || s.peerClosed || w.err != nil }
	if err := s.readers.Await(context.Background(), &w.mu, ready, s.readErr); err != nil {
		return 0, err
	}
	switch {
	case s.received.Len() > 0:
		n := s.received.Take(p)
		w.consumed(n)
		return n, nil
	case s.peerClosed:
		return 0, io.EOF
	}
	return 0, w.err
}

func (s *Subchannel) readErr() error {
	if s.closed {
		return net.ErrClosed
	}
	return s.readDeadline.Err()
}

// Write queues p, and blocks while the window is full. It goes on working after
// the peer has closed, since that may have been a half-close.
func (s *Subchannel) Write(p []byte) (n int, err error) {
	w := s.w
	w.mu.Lock()
	defer w.mu.Unlock()
	if err := s.writers.Await(context.Background(), &w.mu, func() bool { return !s.writing }, s.writeErr); err != nil {
		return 0, err
	}
	s.writing = true
	defer func() {
		s.writing = false
		s.writers.WakeFirst()
	}()
	for n < len(p) {
		if err := s.awaitRoom(); err != nil {
			return n, err
		}
		piece := p[n:][:min(len(p)-n, link.MaxPayload)]
		if len(p)-n < 2*link.MaxPayload && len(piece) < len(p)-n {
			piece = piece[:(len(p)-n+1)/2] // two halves, so that the last record is not tiny
		}
		if err := w.push(link.Data, s.id, piece); err != nil {
			return n, err
		}
		n += len(piece)
		s.pushed = w.outbox.Pushed()
		s.surplus -= int64(len(piece))
		s.wroteLast = s.peerClosed
	}
	return n, nil
}

func (s *Subchannel) writeErr() error {
	if s.writeClosed {
		return net.ErrClosed
	}
	return cmp.Or(s.w.err, s.writeDeadline.Err())
}

// awaitRoom waits until one record may be queued. Subchannels take turns for room in the
// window, and those that write replies also take turns for room beyond it.
func (s *Subchannel) awaitRoom() error {
	w := s.w
	defer s.writePlace.Leave()
	defer s.replyPlace.Leave()
	for {
		if err := s.writeErr(); err != nil {
			return err
		}
		if w.writers.Admits(&s.writePlace) && w.mayWrite() {
			return nil
		}
		if s.surplus > 0 {
			if w.replyWriters.Admits(&s.replyPlace) && w.mayExceedWindow() {
				return nil
			}
			w.replyWriters.Join(&s.replyPlace, &s.room)
		}
		w.writers.Join(&s.writePlace, &s.room)
		_ = s.room.Wait(context.Background(), &w.mu) // it has no deadline of its own
	}
}

func (s *Subchannel) wakeWriters() {
	s.room.Wake()
	s.writers.WakeAll()
}

// CloseWrite tells the peer that no more data will come; reading goes on. A Python
// peer closes its direction too, unless its application has chosen half-close.
func (s *Subchannel) CloseWrite() error {
	s.w.mu.Lock()
	defer s.w.mu.Unlock()
	switch {
	case s.closed:
		return net.ErrClosed
	case s.id == 0:
		return fmt.Errorf("dilation: half-closing the control channel: %w", errors.ErrUnsupported)
	}
	s.closeWrite()
	return s.w.sendErr()
}

func (s *Subchannel) closeWrite() {
	switch {
	case s.writeClosed || s.id == 0:
	case s.peerClosed && !s.wroteLast:
		s.w.pushCloseReply(s.id)
	default:
		_ = s.w.push(link.Close, s.id, nil)
	}
	s.writeClosed = true
	s.wakeWriters()
}

// Close returns at once. What was written is still delivered, as long as the
// wormhole lasts; what was not read, or comes later, is dropped. If the wormhole
// has ended before the peer acknowledged what was written, Close returns the cause.
func (s *Subchannel) Close() error {
	s.w.mu.Lock()
	defer s.w.mu.Unlock()
	if s.closed {
		return net.ErrClosed
	}
	s.close()
	if s.pushed > s.w.outbox.Acked() {
		return s.w.err
	}
	return nil
}

func (s *Subchannel) close() {
	s.closeWrite()
	s.closed = true
	delete(s.w.subchannels, s.id)
	s.w.consumed(s.received.Len())
	s.received = durable.Buffer{}
	s.readers.WakeAll()
	s.readDeadline.Set(time.Time{}, &s.w.mu, s.readers.WakeAll)
	s.writeDeadline.Set(time.Time{}, &s.w.mu, s.wakeWriters)
}

// LocalAddr returns the subchannel's number, on the network "dilation".
func (s *Subchannel) LocalAddr() net.Addr { return addr(fmt.Sprint(s.id)) }

// RemoteAddr is the same as [Subchannel.LocalAddr].
func (s *Subchannel) RemoteAddr() net.Addr { return s.LocalAddr() }

// SetDeadline implements [net.Conn].
func (s *Subchannel) SetDeadline(t time.Time) error {
	return cmp.Or(s.SetReadDeadline(t), s.SetWriteDeadline(t))
}

// SetReadDeadline implements [net.Conn].
func (s *Subchannel) SetReadDeadline(t time.Time) error {
	return s.setDeadline(&s.readDeadline, t, s.readers.WakeAll)
}

// SetWriteDeadline implements [net.Conn].
func (s *Subchannel) SetWriteDeadline(t time.Time) error {
	return s.setDeadline(&s.writeDeadline, t, s.wakeWriters)
}

func (s *Subchannel) setDeadline(deadline *drive.Deadline, t time.Time, wake func()) error {
	s.w.mu.Lock()
	defer s.w.mu.Unlock()
	if s.closed {
		return net.ErrClosed
	}
	deadline.Set(t, &s.w.mu, wake)
	return nil
}
