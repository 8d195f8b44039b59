package netcode

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/protocols/netcode/core"
)

// ClientConfig describes a [Client]. The zero value is ready to use.
type ClientConfig struct {
	// Socket carries the packets. It is closed when the client ends or fails to
	// start; batchio.Wrap lends a net.PacketConn that stays open. Nil means a new
	// UDP socket for IPv4 and IPv6.
	Socket batchio.Conn
}

// Client is a connection to one of the servers in a token. It frees its socket
// when it ends, for whatever reason.
type Client struct {
	loop drive.Loop // its lock guards the rest
	waiters
	core    *core.Client
	sendErr error // the socket's, for the last batch
	err     error // the core's, with any send error behind it
}

// Dial connects to the first server in token that admits it. The error is that of
// the last one. Use each token once, even if Dial fails: a second client would
// repeat the first one's nonces.
func Dial(ctx context.Context, token []byte, cfg ClientConfig) (*Client, error) {
	if err := ctx.Err(); err != nil {
		return nil, discard(cfg.Socket, err)
	}
	c, err := Connect(token, cfg)
	if err != nil {
		return nil, err
	}
	err = c.loop.Await(ctx, &c.changed, func() error {
		if c.core.Stats().Connections > 0 { // though it may have ended since, with payloads to read
			return nil
		}
		return cmp.Or(c.err, ErrWouldBlock)
	})
	if err != nil {
		if errors.Is(err, ctx.Err()) {
			c.loop.Do(func() { err = c.withSendError(err) })
		}
		c.loop.Close()
		return nil, err
	}
	return c, nil
}

// withSendError adds to cause the error of the last batch, if the socket refused that.
func (c *Client) withSendError(cause error) error { return drive.JoinSendError(cause, c.sendErr) }

// Connect is [Dial] without the wait. [Client.State] tells how it is going.
func Connect(token []byte, cfg ClientConfig) (*Client, error) {
	clock := drive.NewClock()
	c := &Client{core: core.NewClient(clock.Now(), token)}
	if err := c.core.Err(); err != nil {
		return nil, discard(cfg.Socket, err)
	}
	socket, err := drive.Socket(cfg.Socket, ":0")
	if err != nil {
		return nil, fmt.Errorf("netcode: %w", err)
	}
	c.loop.Start(clientEndpoint{c.core, c}, socket, clock)
	return c, nil
}

// Send queues a copy of payload, which has 1 to [MaxPayload] bytes. It waits until
// the client is connected, and while the socket is 1 MiB behind.
func (c *Client) Send(ctx context.Context, payload []byte) error {
	return c.loop.Await(ctx, &c.writable, func() error { return c.send(payload) })
}

// TrySend is [Client.Send], but returns [ErrWouldBlock] instead of waiting.
func (c *Client) TrySend(payload []byte) error {
	return drive.Get(&c.loop, func() error { return c.send(payload) })
}

func (c *Client) send(payload []byte) error {
	err := c.core.Send(payload)
	if err == nil {
		c.loop.RunSoon()
	}
	return cmp.Or(c.err, err)
}

// Recv waits for the next payload, which is the caller's for good. What arrived
// before the end can still be read; after that the error is [Client.Err].
func (c *Client) Recv(ctx context.Context) ([]byte, error) { return c.RecvInto(ctx, nil) }

// RecvInto is [Client.Recv], and returns the payload in buf if that has the capacity.
func (c *Client) RecvInto(ctx context.Context, buf []byte) (payload []byte, err error) {
	err = c.loop.Await(ctx, &c.readable, func() error {
		payload, err = c.recv(buf)
		return err
	})
	return payload, err
}

// TryRecv is [Client.RecvInto], but returns [ErrWouldBlock] instead of waiting.
func (c *Client) TryRecv(buf []byte) ([]byte, error) {
	c.loop.Lock()
	defer c.loop.Unlock()
	return c.recv(buf)
}

func (c *Client) recv(buf []byte) ([]byte, error) {
	payload, err := c.core.Recv(buf)
	if err != nil {
		return nil, cmp.Or(c.err, err)
	}
	return payload, nil
}

// State returns the client's state.
func (c *Client) State() State { return drive.Get(&c.loop, c.core.State) }

// Err returns why the client has ended, or nil. If the socket was refusing our
// packets, a timeout also matches its error.
func (c *Client) Err() error { return drive.Get(&c.loop, func() error { return c.err }) }

// ServerAddr returns the address that is in use, or was last.
func (c *Client) ServerAddr() netip.AddrPort { return drive.Get(&c.loop, c.core.ServerAddr) }

// Slot returns the client's index and the number of slots, as the server gave
// them on connecting. They are not checked.
func (c *Client) Slot() (index, maxClients uint32) {
	c.loop.Lock()
	defer c.loop.Unlock()
	return c.core.Slot()
}

// Stats returns the client's counters.
func (c *Client) Stats() Stats { return drive.Get(&c.loop, c.core.Stats) }

// Close sends what is queued, tells the server, and closes the socket. It always
// returns nil, and may be called again.
func (c *Client) Close() error {
	c.loop.Close()
	return nil
}
