package iwp

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/protocols/iwp/codec"
	"github.com/wiresocket-go/stack/protocols/iwp/internal/session"
)

// MaxMessage is the size of the largest message.
const MaxMessage = session.MaxMessage

// Conn is a session with one peer. An accepted one holds no goroutine of its own.
type Conn struct {
	endpoint   *endpoint
	flow       codec.FlowID
	peer       codec.Identity
	ownsSocket bool
	released   chan struct{} // closed once the session has ended and sent its last

	pump     drive.Pump // its lock guards the rest
	session  *session.Session
	readable drive.Signal
	writable drive.Signal
	changed  drive.Signal    // for Dial and for closing
	requests *requestSignals // made on first use
	closing  bool
}

// requestSignals queue the calls that most connections never make. In each, no call can
// go on before those that came earlier, so only the first is ever woken.
type requestSignals struct{ flushed, rotated, negotiated, routes drive.Signal }

// Send queues a copy of a message of up to [MaxMessage] bytes, which may be empty. It
// waits while 1 MiB is unacknowledged, or the message 1024 before this one. Calls that
// wait are served in turn, so small messages cannot keep a large one out.
func (c *Conn) Send(ctx context.Context, message []byte) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	hash := codec.Hash(message)
	err := c.trySend(message, hash)
	if !errors.Is(err, ErrWouldBlock) {
		return err
	}
	return c.writable.UntilInTurn(ctx, &c.pump, func() error { return c.send(message, hash) })
}

// TrySend is [Conn.Send], but returns [ErrWouldBlock] instead of waiting.
func (c *Conn) TrySend(message []byte) error { return c.trySend(message, codec.Hash(message)) }

// trySend never passes a Send that waits.
func (c *Conn) trySend(message []byte, hash [32]byte) error {
	c.pump.Lock()
	defer c.pump.Unlock()
	valid := !c.closing && c.session.Err() == nil && len(message) <= MaxMessage
	if valid && c.writable.Waiting() {
		return ErrWouldBlock
	}
	return c.send(message, hash)
}

func (c *Conn) send(message []byte, hash [32]byte) error {
	if c.closing {
		return net.ErrClosed
	}
	return c.queued(c.session.Send(message, hash))
}

// Recv waits for a message, which is the caller's for good. Messages come in the order
// that they were completed. Those that were acknowledged can still be read after the
// end; then the error is [Conn.Err].
func (c *Conn) Recv(ctx context.Context) ([]byte, error) { return c.RecvInto(ctx, nil) }

// RecvInto is [Conn.Recv], and returns the message in buf if that has the capacity.
func (c *Conn) RecvInto(ctx context.Context, buf []byte) (message []byte, err error) {
	err = c.readable.Until(ctx, &c.pump, func() error {
		message, err = c.recv(buf)
		return err
	})
	return message, err
}

// TryRecv is [Conn.RecvInto], but returns [ErrWouldBlock] instead of waiting.
func (c *Conn) TryRecv(buf []byte) ([]byte, error) {
	c.pump.Lock()
	defer c.pump.Unlock()
	return c.recv(buf)
}

func (c *Conn) recv(buf []byte) ([]byte, error) {
	message, err := c.session.Recv(buf)
	if c.session.OwesAck() {
		c.pump.RunSoon()
	}
	return message, err
}

// Flush waits until the peer has acknowledged all that was sent before the call. If
// the connection ends first, the error matches [ErrUnacknowledged] and the cause.
func (c *Conn) Flush(ctx context.Context) error {
	var sent uint64
	begin := func(time.Duration) { sent = c.session.Stats().MessagesSent }
	return c.request(ctx, &c.signals().flushed, begin, func() error {
		switch {
		case c.session.AckedBelow(sent):
			return nil
		case c.session.Err() != nil:
			return c.unacknowledged()
		}
		return ErrWouldBlock
	})
}

func (c *Conn) unacknowledged() error {
	if n := c.session.Unacked(); n > 0 {
		return fmt.Errorf("%w (%d of them): %w", ErrUnacknowledged, n, c.session.Err())
	}
	return nil
}

// Err returns why the connection has ended, or nil.
func (c *Conn) Err() error { return locked(c, c.session.Err) }

// PeerKey returns the identity that the peer has proved.
func (c *Conn) PeerKey() ed25519.PublicKey { return bytes.Clone(c.peer[:]) }

// LocalAddr returns the address of the socket.
func (c *Conn) LocalAddr() netip.AddrPort { return c.endpoint.socket.LocalAddr() }

// RemoteAddr returns where the peer's newest packet came from.
func (c *Conn) RemoteAddr() netip.AddrPort { return locked(c, c.session.Remote) }

// Stats describes a [Conn].
type Stats struct {
	// Messages that Send has queued, the peer has acknowledged, and Recv has returned.
	MessagesSent, MessagesAcked, MessagesReceived uint64
	// PacketsSent includes PacketsResent. PacketsReceived counts only the valid.
	PacketsSent, PacketsResent, PacketsReceived uint64
	// PacketsDropped counts the forged, replayed, malformed and excessive, and the sets
	// of routes that made way for newer ones.
	PacketsDropped uint64
	// Rotations counts the changes of our sending key, and PeerRotations of the peer's.
	Rotations, PeerRotations uint64
	// RTT is the smoothed round trip.
	RTT time.Duration
	// RateCap is the lowest of SendLimit, the peer's ReceiveLimit and its advice, or 0.
	RateCap int64
	// BytesUnacked is at most 1 MiB. BytesHeld, of what is incomplete or unread, is
	// at most 2 MiB.
	BytesUnacked, BytesHeld int
}

// Stats returns the connection's counters.
func (c *Conn) Stats() Stats {
	stats := Stats(locked(c, c.session.Stats))
	if c.ownsSocket {
		stats.PacketsDropped += c.endpoint.dropped.Load()
	}
	return stats
}
