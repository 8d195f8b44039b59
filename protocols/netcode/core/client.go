package core

import (
	"net"
	"net/netip"
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/drive"
)

// Client is the client's side of one connect token ("Client State Machine").
type Client struct {
	token     *Token
	state     State
	err       error
	untried   []netip.AddrPort
	expires   time.Duration // ends the whole attempt to connect
	server    link
	challenge [8 + challengeSize]byte

	index, maxClients uint32

	in    inbox
	out   outbox
	stats Stats
}

// NewClient starts to connect with token, which must not have been used before.
// If [ParseToken] refuses it, the client is in [StateInvalidToken].
func NewClient(now time.Duration, token []byte) *Client {
	t, err := ParseToken(token)
	if err != nil {
		return &Client{state: StateInvalidToken, err: err}
	}
	c := &Client{token: t, untried: t.Addresses, expires: drive.Never}
	// "Connect Token Expired": only the lifetime counts, so our clock may be wrong.
	if seconds := t.Expires - t.Created; seconds < uint64(drive.Never/time.Second) {
		c.expires = drive.After(now, time.Duration(seconds)*time.Second)
	}
	c.server = link{codec: NewClientCodec(t.ProtocolID, &t.Terms), timeout: t.timeout()}
	c.dialNext(now)
	return c
}

// dialNext turns to the next address. The keys stay, so the sequence goes on.
func (c *Client) dialNext(now time.Duration) {
	c.server.addr = canonical(c.untried[0])
	c.untried = c.untried[1:]
	c.server.codec.window.Reset()
	c.enter(now, StateSendingRequest)
}

// enter begins a step of the handshake, whose first packet is due at once.
func (c *Client) enter(now time.Duration, step State) {
	c.state = step
	c.server.heard = now
	c.server.sent = now - sendInterval
}

// giveUp leaves the present server; only the last one's failure is final.
func (c *Client) giveUp(now time.Duration, state State, err error) {
	if len(c.untried) > 0 {
		c.dialNext(now)
	} else {
		c.state = state
		c.err = err
	}
}

// Receive takes the datagrams of m, which it may overwrite.
func (c *Client) Receive(now time.Duration, m *batchio.Message) {
	for datagram := range m.Datagrams() {
		if c.err != nil || canonical(m.Addr) != c.server.addr {
			c.stats.Ignored++
		} else if p, err := c.server.codec.Open(datagram); err != nil || !c.handle(now, p) {
			c.stats.Ignored++
		}
	}
}

// handle reports whether p means anything in the present state.
func (c *Client) handle(now time.Duration, p Packet) bool {
	connected := c.state == StateConnected
	switch {
	case p.Type == TypeDenied && !connected:
		c.stats.Denials++
		c.giveUp(now, StateDenied, ErrDenied)
	case p.Type == TypeChallenge && c.state == StateSendingRequest:
		copy(c.challenge[:], p.Body)
		c.enter(now, StateSendingResponse)
	case p.Type == TypeKeepAlive && c.state == StateSendingResponse:
		c.state = StateConnected
		c.index = le.Uint32(p.Body)
		c.maxClients = le.Uint32(p.Body[4:])
		c.stats.Connections++
	case !connected || p.Type < TypeKeepAlive:
		return false
	case p.Type == TypeDisconnect:
		c.state = StateDisconnected
		c.err = ErrDisconnected
	case p.Type == TypePayload && c.in.len() >= maxUnread:
		c.in.replaceOldest(p.Body)
		c.stats.PayloadsDropped++
	case p.Type == TypePayload:
		c.in.push(p.Body)
		c.stats.PayloadsReceived++
	}
	c.server.heard = now
	return true
}

// Pull runs the timers and adds what is to be sent to out. It reports whether
// more is waiting than out had room for.
func (c *Client) Pull(now time.Duration, out *batchio.Batch) (more bool) {
	more = c.out.pull(now, out)
	if c.err == nil {
		c.expire(now)
	}
	if more || c.err != nil || now < c.server.sendDue() {
		return more
	}
	switch c.state {
	case StateSendingRequest:
		c.out.Append(&c.server, c.token.AppendRequest)
		c.server.sequence++ // as the reference client does
	case StateSendingResponse:
		c.out.send(&c.server, TypeResponse, c.challenge[:])
	default:
		c.out.send(&c.server, TypeKeepAlive, clientKeepAlive[:])
	}
	return c.out.pull(now, out)
}

var clientKeepAlive [8]byte

func (c *Client) expire(now time.Duration) {
	switch {
	case c.state != StateConnected && now >= c.expires:
		c.state = StateTokenExpired
		c.err = ErrTokenExpired
	case now < c.server.timesOut():
	case c.state == StateSendingRequest:
		c.giveUp(now, StateRequestTimedOut, ErrRequestTimeout)
	case c.state == StateSendingResponse:
		c.giveUp(now, StateResponseTimedOut, ErrResponseTimeout)
	default:
		c.state = StateTimedOut
		c.err = ErrTimeout
	}
}

// Deadline returns when to call Pull if nothing happens before, or [drive.Never].
func (c *Client) Deadline() time.Duration {
	if c.err != nil {
		return drive.Never
	}
	at := min(c.server.sendDue(), c.server.timesOut())
	if c.state != StateConnected {
		at = min(at, c.expires)
	}
	return at
}

// Send queues a copy of payload. It returns [ErrWouldBlock] until the client is
// connected, and while 1 MiB waits for Pull.
func (c *Client) Send(payload []byte) error {
	if c.err != nil {
		return c.err
	}
	if err := c.out.admit(payload); err != nil {
		return err
	}
	if c.state != StateConnected {
		return ErrWouldBlock
	}
	c.out.send(&c.server, TypePayload, payload)
	c.stats.PayloadsSent++
	return nil
}

// Recv returns the next payload, in buf if that has the capacity. If there is
// none it returns [ErrWouldBlock] or, after the end, [Client.Err].
func (c *Client) Recv(buf []byte) ([]byte, error) {
	switch {
	case c.in.len() > 0:
		return c.in.pop(buf), nil
	case c.err != nil:
		return nil, c.err
	}
	return nil, ErrWouldBlock
}

// Unread returns the number of payloads that wait for Recv.
func (c *Client) Unread() int { return c.in.len() }

// Close ends the connection or the attempt, and queues the disconnect packets.
func (c *Client) Close() {
	if c.err == nil {
		c.out.disconnect(&c.server)
		c.state = StateDisconnected
		c.err = net.ErrClosed
	}
}

// State returns the client's state.
func (c *Client) State() State { return c.state }

// Err returns why the client has ended, or nil.
func (c *Client) Err() error { return c.err }

// ServerAddr returns the address that is in use, or was last.
func (c *Client) ServerAddr() netip.AddrPort { return c.server.addr }

// Slot returns the client's index and the number of slots, as the server gave
// them on connecting. They are not checked.
func (c *Client) Slot() (index, maxClients uint32) { return c.index, c.maxClients }

// Stats returns the client's counters.
func (c *Client) Stats() Stats { return c.stats }
