package wiresocket

import (
	"context"
	"io"
	"net"
	"time"

	"github.com/wiresocket-go/stack/wiresocket/internal/driver"
)

// Stream is a reliable stream of bytes in both directions, and a [net.Conn]. It comes from
// [Conn.OpenStream] or [Conn.AcceptStream], or is a channel's: see [Channel.Stream].
//
// Read returns [io.EOF] only if the peer has closed the stream or its direction of
// it. Any other end is an error, so a stream that was cut short cannot pass for a
// whole one. A stream outlives rekeys, moves and outages, but not a reset.
//
// Always close or abort a stream, also one that the peer has ended.
type Stream struct {
	_ [0]func() // not comparable, so that it can gain fields of any type

	conn    *Conn
	opened  driver.Stream // unless it is a channel's
	channel *channelStream
}

// A streamer is what a [Stream] stands on. The connection's lock is held for each call. Read and
// Write return [ErrWouldBlock] instead of waiting, unless wait is set.
type streamer interface {
	streamData
	streamEnding
}

type streamData interface {
	Read(p []byte, wait bool) (int, error)
	Write(p []byte, wait bool) (int, error)
	Flush(ctx context.Context) error
	SetDeadline(t time.Time, read, write bool) error
	SetPriority(priority int)
}

type streamEnding interface {
	CloseWrite() error
	Close() error
	Abort(code uint64) error
	Wait(ctx context.Context) error
}

// OpenStream opens a stream, which takes no round trip. The peer learns of it even if nothing
// is written. OpenStream waits while the peer has its MaxStreams of ours, and while a persistent
// client dials again. Without [FeatureStreams] it returns [errors.ErrUnsupported] at once.
func (c *Conn) OpenStream(ctx context.Context) (*Stream, error) {
	c.driver.Lock()
	defer c.driver.Unlock()
	return c.wrapStream(c.driver.OpenStream(ctx))
}

// TryOpenStream is [Conn.OpenStream], but returns [ErrWouldBlock] instead of waiting.
func (c *Conn) TryOpenStream() (*Stream, error) {
	c.driver.Lock()
	defer c.driver.Unlock()
	return c.wrapStream(c.driver.TryOpenStream())
}

// AcceptStream waits for the next stream that the peer has opened, in the order of opening.
// Those that have arrived can be accepted and read after the connection has ended. Without
// [FeatureStreams] it returns [errors.ErrUnsupported] at once.
func (c *Conn) AcceptStream(ctx context.Context) (*Stream, error) {
	c.driver.Lock()
	defer c.driver.Unlock()
	return c.wrapStream(c.driver.AcceptStream(ctx))
}

// TryAcceptStream is [Conn.AcceptStream], but returns [ErrWouldBlock] instead of waiting.
func (c *Conn) TryAcceptStream() (*Stream, error) {
	c.driver.Lock()
	defer c.driver.Unlock()
	return c.wrapStream(c.driver.TryAcceptStream())
}

func (c *Conn) wrapStream(opened driver.Stream, err error) (*Stream, error) {
	if err != nil {
		return nil, err
	}
	return &Stream{conn: c, opened: opened}, nil
}

// lock takes the connection's lock, and returns what the stream stands on.
func (s *Stream) lock() streamer {
	s.conn.driver.Lock()
	if s.channel != nil {
		return s.channel
	}
	return &s.opened
}

// unlock releases the lock, and returns err wrapped as package net would.
func (s *Stream) unlock(op string, err error) error {
	defer s.conn.driver.Unlock()
	if err == nil || err == io.EOF || err == ErrWouldBlock { //nolint:errorlint // these very values
		return err
	}
	return &net.OpError{Op: op, Net: network, Addr: net.UDPAddrFromAddrPort(s.conn.driver.Core.RemoteAddr()), Err: err}
}

// Conn returns the connection, which knows the peer's key and has the other streams and the channels.
func (s *Stream) Conn() *Conn { return s.conn }

// Read implements [net.Conn].
func (s *Stream) Read(p []byte) (int, error) {
	n, err := s.lock().Read(p, true)
	return n, s.unlock("read", err)
}

// TryRead is [Stream.Read], but returns [ErrWouldBlock] instead of waiting.
func (s *Stream) TryRead(p []byte) (int, error) {
	n, err := s.lock().Read(p, false)
	return n, s.unlock("read", err)
}

// Write implements [net.Conn]. It returns once p is queued, and waits while the peer's reader
// or the path is behind. Once the peer has closed the stream, it fails with [ErrClosedByPeer].
func (s *Stream) Write(p []byte) (int, error) {
	n, err := s.lock().Write(p, true)
	return n, s.unlock("write", err)
}

// TryWrite queues as much of p as it can without waiting. If that is not all, it returns
// [ErrWouldBlock] too.
func (s *Stream) TryWrite(p []byte) (int, error) {
	n, err := s.lock().Write(p, false)
	return n, s.unlock("write", err)
}

// Flush waits until the peer holds all that has been written so far, and knows of a Close or
// a CloseWrite. It may follow Close, to learn what became of the last bytes. As with TCP,
// nil does not say that the peer has read them, or is going to.
func (s *Stream) Flush(ctx context.Context) error { return s.unlock("flush", s.lock().Flush(ctx)) }

// SetPriority lets the stream send ahead of all streams and channels with a lower priority,
// however long those have to wait. It concerns only what this end sends. The default is 0.
func (s *Stream) SetPriority(priority int) {
	s.lock().SetPriority(priority)
	s.conn.driver.Unlock()
}

// CloseWrite ends our direction after the bytes that are queued, and does not wait. The peer
// reads [io.EOF] and may go on writing. It needs the extended profile.
func (s *Stream) CloseWrite() error { return s.unlock("close", s.lock().CloseWrite()) }

// Close ends blocked reads and writes, discards what is unread, and returns at once. What has
// been written is still delivered, as with TCP, and [Conn.Close] waits for that.
//
// A channel's stream waits as [Channel.Close] does instead: nil means that the peer holds all
// that was written. One from [DialStream] or [Listener.Streams] closes its connection too.
func (s *Stream) Close() error { return s.unlock("close", s.lock().Close()) }

// Abort ends both directions at once, and withdraws what is queued here or unread at the peer.
// Calls at both ends then fail with a [*StreamError] that has the code. The stream needs no
// Close here. After a Close, Abort changes nothing and returns [ErrClosed].
func (s *Stream) Abort(code uint64) error { return s.unlock("abort", s.lock().Abort(code)) }

// Wait waits until either end has closed or aborted the stream, or its connection has ended or
// been reset, and returns the cause. So a handler that is not reading can learn that its peer
// has gone. A CloseWrite does not end the wait, and bytes may be left to read after it.
func (s *Stream) Wait(ctx context.Context) error { return s.unlock("wait", s.lock().Wait(ctx)) }

// SetDeadline implements [net.Conn].
func (s *Stream) SetDeadline(t time.Time) error {
	return s.unlock("set", s.lock().SetDeadline(t, true, true))
}

// SetReadDeadline implements [net.Conn].
func (s *Stream) SetReadDeadline(t time.Time) error {
	return s.unlock("set", s.lock().SetDeadline(t, true, false))
}

// SetWriteDeadline implements [net.Conn].
func (s *Stream) SetWriteDeadline(t time.Time) error {
	return s.unlock("set", s.lock().SetDeadline(t, false, true))
}

// LocalAddr returns [Conn.LocalAddr] as a [*net.UDPAddr].
func (s *Stream) LocalAddr() net.Addr { return net.UDPAddrFromAddrPort(s.conn.LocalAddr()) }

// RemoteAddr returns [Conn.RemoteAddr] as a [*net.UDPAddr].
func (s *Stream) RemoteAddr() net.Addr { return net.UDPAddrFromAddrPort(s.conn.RemoteAddr()) }
