package wiresocket

import (
	"context"
	"net/netip"
	"slices"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/wiresocket/internal/core"
)

// Conn is a connection to one peer, with 256 channels.
type Conn struct {
	core     *core.Conn // its lock guards the fields of the second group
	endpoint *Endpoint
	cfg      *settings
	server   *core.Server // of a connection that was accepted

	driver
	waiters  waiters
	channels []*Channel
	done     chan struct{} // made on first use
	draining bool          // a graceful close has begun

	dialled, ownsEndpoint bool // constant; here they fill the padding
}

func newConn(e *Endpoint, cfg *settings) *Conn {
	c := &Conn{endpoint: e, cfg: cfg}
	c.sender.Init((*runner)(c), e.socket(), e.clock)
	return c
}

// Channel returns the channel with this id. No packet is needed to open one. Once
// it has been closed here, or the peer's close has been read, this returns a new one.
func (c *Conn) Channel(id uint8) *Channel {
	c.core.Lock()
	defer c.core.Unlock()
	return c.wrap(c.core.Mux.Channel(id))
}

func (c *Conn) wrap(inner *channel.Channel) *Channel {
	i, found := slices.BinarySearchFunc(c.channels, inner.ID(), func(ch *Channel, id uint8) int { return int(ch.ID()) - int(id) })
	if !found {
		c.channels = slices.Insert(c.channels, i, nil)
	}
	if !found || c.channels[i].inner != inner {
		c.channels[i] = &Channel{conn: c, inner: inner}
	}
	return c.channels[i]
}

// AcceptChannel waits for the peer to send on a channel that [Conn.Channel] has
// not returned, and returns it with its events unread.
func (c *Conn) AcceptChannel(ctx context.Context) (*Channel, error) {
	c.core.Lock()
	defer c.core.Unlock()
	if err := c.wait(ctx, condition{kind: untilOpened}); err != nil {
		return nil, err
	}
	inner, err := c.core.Mux.Accept()
	if err != nil {
		return nil, err
	}
	return c.wrap(inner), nil
}

// Recv waits for an event on any channel, taking the channels in turn. The peer's
// close of a channel comes as an event of type [CloseEvent]. A reset comes once, as
// an error; each channel reports it too. Otherwise it is like [Channel.Recv].
func (c *Conn) Recv(ctx context.Context) (Event, error) { return c.RecvInto(ctx, nil) }

// RecvInto is [Conn.Recv] with the buffer rules of [Channel.RecvInto].
func (c *Conn) RecvInto(ctx context.Context, buf []byte) (Event, error) {
	c.core.Lock()
	defer c.core.Unlock()
	if err := c.wait(ctx, condition{kind: untilAnyEvent}); err != nil {
		return Event{}, err
	}
	return c.recv(buf)
}

// TryRecv is [Conn.RecvInto], but returns [ErrWouldBlock] instead of waiting.
// buf may be nil.
func (c *Conn) TryRecv(buf []byte) (Event, error) {
	c.core.Lock()
	defer c.core.Unlock()
	return c.recv(buf)
}

func (c *Conn) recv(buf []byte) (Event, error) {
	id, e, err := c.core.Mux.Recv(buf[:0])
	c.afterRecv()
	return Event{Channel: id, Type: e.Type, Payload: e.Payload}, err
}

// Flush waits until nothing is queued on any channel, and the peer holds every
// reliable event. If some were given up, it returns their [UndeliveredError]s.
func (c *Conn) Flush(ctx context.Context) error {
	c.core.Lock()
	defer c.core.Unlock()
	if err := c.wait(ctx, condition{kind: untilAllFlushed}); err != nil {
		return err
	}
	return c.explain(c.core.Mux.Undelivered())
}

// Done returns a channel that is closed when the connection has ended. Events may
// still be unread then.
func (c *Conn) Done() <-chan struct{} {
	c.core.Lock()
	defer c.core.Unlock()
	if c.done == nil {
		if c.done = make(chan struct{}); c.ended {
			close(c.done)
		}
	}
	return c.done
}

// Err returns why the connection has ended, or nil if it has not.
func (c *Conn) Err() error {
	c.core.Lock()
	defer c.core.Unlock()
	return c.core.Err()
}

// PeerKey returns the key that the peer has proven to hold.
func (c *Conn) PeerKey() PublicKey { return c.core.Peer() }

// RemoteAddr returns the peer's address, which changes if the peer moves.
func (c *Conn) RemoteAddr() netip.AddrPort {
	c.core.Lock()
	defer c.core.Unlock()
	return c.core.RemoteAddr()
}

// LocalAddr returns our address. On a server that listens on a wildcard, it is
// the one that the client dialled, where the system tells that.
func (c *Conn) LocalAddr() netip.AddrPort {
	c.core.Lock()
	defer c.core.Unlock()
	addr := c.sender.Writer().LocalAddr()
	if ip := c.core.LocalAddr(); ip.IsValid() {
		return netip.AddrPortFrom(ip, addr.Port())
	}
	return addr
}

// MaxPacketPayload returns the largest payload that travels in a single packet.
// A larger unreliable event is lost if any of its packets is.
func (c *Conn) MaxPacketPayload() int {
	c.core.Lock()
	defer c.core.Unlock()
	return c.core.Mux.MaxPacketPayload()
}

// MaxEventSize returns the largest payload that can be sent: the smaller of both
// ends' limits in the extended profile, and our own in v1.
func (c *Conn) MaxEventSize() int {
	c.core.Lock()
	defer c.core.Unlock()
	return c.core.Mux.MaxEventSize()
}
