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
	"github.com/wiresocket-go/stack/protocols/dilation/link"
)

// Subchannel is a stream of bytes each way, and a [net.Conn]. It outlives the
// TCP connections that carry it.
type Subchannel struct {
	w    *Wormhole
	id   uint32
	name string

	// Guarded by the wormhole's lock.
	received           durable.Buffer
	readable, writable drive.Signal
	surplus            int64 // bytes received less those written: above 0, writing is answering
	writing            bool  // a Write is under way, and others must not cut in
	peerClosed         bool
	wroteLast          bool // we have written since the peer closed
	writeClosed        bool
	closed             bool
}

// Name returns the name given to [Wormhole.Dial]. It is empty in version "1".
func (s *Subchannel) Name() string { return s.name }

// Read returns [io.EOF] after the last byte, once the peer has closed. What has
// arrived can be read even when the wormhole has ended.
func (s *Subchannel) Read(p []byte) (int, error) {
	w := s.w
	w.mu.Lock()
	defer w.mu.Unlock()
	for {
		switch {
		case s.closed:
			return 0, net.ErrClosed
		case s.readable.Err() != nil:
			return 0, s.readable.Err()
		case s.received.Len() > 0 || len(p) == 0:
			n := s.received.Take(p)
			w.consumed(n)
			return n, nil
		case s.peerClosed:
			return 0, io.EOF
		case w.err != nil:
			return 0, w.err
		}
		_ = s.readable.Wait(context.Background(), &w.mu) // the loop checks the deadline
	}
}

// Write queues p, and blocks while the window is full. It goes on working after
// the peer has closed, since that may have been a half-close.
func (s *Subchannel) Write(p []byte) (n int, err error) {
	w := s.w
	w.mu.Lock()
	defer w.mu.Unlock()
	if err := s.awaitWrite(func() bool { return !s.writing }); err != nil {
		return 0, err
	}
	s.writing = true
	defer func() {
		s.writing = false
		s.writable.Wake()
	}()
	for n < len(p) {
		if err := s.awaitWrite(s.mayWrite); err != nil {
			return n, err
		}
		piece := p[n:][:min(len(p)-n, link.MaxPayload)]
		if len(p)-n < 2*link.MaxPayload && len(piece) < len(p)-n {
			piece = piece[:(len(p)-n+1)/2] // two halves, not a full record and a crumb
		}
		if err := w.push(link.Data, s.id, piece); err != nil {
			return n, err
		}
		n += len(piece)
		s.surplus -= int64(len(piece))
		s.wroteLast = s.peerClosed
	}
	return n, nil
}

func (s *Subchannel) awaitWrite(ready func() bool) error {
	for !s.writeClosed {
		if err := cmp.Or(s.w.err, s.writable.Err()); err != nil || ready() {
			return err
		}
		s.w.blocked[s] = true
		_ = s.writable.Wait(context.Background(), &s.w.mu) // the loop checks the deadline
	}
	return net.ErrClosed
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
	return s.w.err
}

func (s *Subchannel) closeWrite() {
	switch {
	case s.writeClosed || s.id == 0:
	case s.peerClosed && !s.wroteLast:
		s.w.pushCourtesy(s.id)
	default:
		_ = s.w.push(link.Close, s.id, nil)
	}
	s.writeClosed = true
	s.writable.Wake()
}

// Close returns at once. What was written is still delivered, as long as the
// wormhole lasts; what was not read, or comes later, is dropped.
func (s *Subchannel) Close() error {
	s.w.mu.Lock()
	defer s.w.mu.Unlock()
	if s.closed {
		return net.ErrClosed
	}
	s.close()
	return nil
}

func (s *Subchannel) close() {
	s.closeWrite()
	s.closed = true
	delete(s.w.subchannels, s.id)
	delete(s.w.blocked, s)
	s.w.consumed(s.received.Len())
	s.received = durable.Buffer{}
	s.readable.Wake()
	s.readable.SetDeadline(time.Time{}, &s.w.mu)
	s.writable.SetDeadline(time.Time{}, &s.w.mu)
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
func (s *Subchannel) SetReadDeadline(t time.Time) error { return s.setDeadline(&s.readable, t) }

// SetWriteDeadline implements [net.Conn].
func (s *Subchannel) SetWriteDeadline(t time.Time) error { return s.setDeadline(&s.writable, t) }

func (s *Subchannel) setDeadline(signal *drive.Signal, t time.Time) error {
	s.w.mu.Lock()
	defer s.w.mu.Unlock()
	if s.closed {
		return net.ErrClosed
	}
	signal.SetDeadline(t, &s.w.mu)
	return nil
}
