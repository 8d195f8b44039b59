package wiresocket

import (
	"context"
	"net/netip"
	"slices"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket/internal/driver"
)

// Conn is a connection to one peer, with 256 channels and any number of streams.
type Conn struct {
	driver   *driver.Conn
	channels []*Channel // sorted by id; under the driver's lock
}

// Channel returns the channel with this id. No packet is needed to open one. Once
// it has been closed here, or the peer's close has been read, this returns a new one.
func (c *Conn) Channel(id uint8) *Channel {
	c.driver.Lock()
	defer c.driver.Unlock()
	return c.wrap(c.driver.Core.Channels.Channel(id))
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
	c.driver.Lock()
	defer c.driver.Unlock()
	inner, err := c.driver.AcceptChannel(ctx)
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
	c.driver.Lock()
	defer c.driver.Unlock()
	return received(c.driver.RecvAny(ctx, buf))
}

// TryRecv is [Conn.RecvInto], but returns [ErrWouldBlock] instead of waiting.
// buf may be nil.
func (c *Conn) TryRecv(buf []byte) (Event, error) {
	c.driver.Lock()
	defer c.driver.Unlock()
	return received(c.driver.TryRecvAny(buf))
}

func received(id uint8, e wire.Event, err error) (Event, error) {
	return Event{Channel: id, Type: e.Type, Payload: e.Payload}, err
}

// Flush waits until nothing is queued on any channel, and the peer holds every
// reliable event and all that has been written to streams. If some were given up, it
// returns their [UndeliveredError]s and an [UndeliveredStreamsError].
func (c *Conn) Flush(ctx context.Context) error {
	c.driver.Lock()
	defer c.driver.Unlock()
	return c.driver.FlushAll(ctx)
}

// Done returns a channel that is closed when the connection has ended. Events may
// still be unread then.
func (c *Conn) Done() <-chan struct{} { return c.driver.Done() }

// Err returns why the connection has ended, or nil if it has not.
func (c *Conn) Err() error {
	c.driver.Lock()
	defer c.driver.Unlock()
	return c.driver.Core.Err()
}

// PeerKey returns the key that the peer has proven to hold.
func (c *Conn) PeerKey() PublicKey { return c.driver.Core.Peer() }

// RemoteAddr returns the peer's address, which changes if the peer moves.
func (c *Conn) RemoteAddr() netip.AddrPort {
	c.driver.Lock()
	defer c.driver.Unlock()
	return c.driver.Core.RemoteAddr()
}

// LocalAddr returns our address. On a server that listens on a wildcard, it is
// the one that the client dialled, where the system tells that.
func (c *Conn) LocalAddr() netip.AddrPort {
	c.driver.Lock()
	defer c.driver.Unlock()
	addr := c.driver.Socket().LocalAddr()
	if ip := c.driver.Core.LocalAddr(); ip.IsValid() {
		return netip.AddrPortFrom(ip, addr.Port())
	}
	return addr
}

// MaxPacketPayload returns the largest payload that travels in a single packet.
// It follows the path. A larger unreliable event is lost if any of its packets is.
func (c *Conn) MaxPacketPayload() int {
	c.driver.Lock()
	defer c.driver.Unlock()
	return c.driver.Core.Channels.Stats().MaxPacketPayload
}

// MaxEventSize returns the largest payload that can be sent: the smaller of both
// ends' limits in the extended profile, and our own in v1.
func (c *Conn) MaxEventSize() int {
	c.driver.Lock()
	defer c.driver.Unlock()
	return c.driver.Core.Channels.Stats().MaxEventSize
}
