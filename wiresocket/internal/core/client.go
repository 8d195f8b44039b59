package core

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/wire"
)

// client is the part of a [Conn] that decides when to handshake, and what a new
// session means. Only clients handshake, one at a time.
type client struct {
	addrs    []netip.AddrPort
	lookUp   func() // see [Conn.SetLookup]
	dialer   *dialer
	giveUpAt time.Duration // of the first dial
	openedAt time.Duration
	redials  int // in a row, of connections that did not last

	// The extended profile.
	name       [16]byte
	generation uint64
	instance   uint32 // of the server that was given the name
	eventsSent uint64 // when the connection under this name began
	known      bool   // the server has answered under this name
	attach     []byte // the item for the current session
	attachDue  bool
	answer     *batchio.Message // to a close that reset the connection

	// Plain v1.
	greetAt   time.Duration // when to show the server that we have its response
	greetings int
	dataAt    time.Duration // when an event last came
	drainAt   time.Duration // when to see to a rekey
	undrained bool          // the rekey was still waiting for ACKs then
	wallZero  time.Time     // the wall time of timer time 0, as last seen
	wallAt    time.Duration
	woken     bool // the wall clock has leapt since, and the server has been pinged
}

// Dial returns a client that handshakes with the server at one of addrs.
func (e *Endpoint) Dial(now time.Duration, cfg *Settings, server crypto.PublicKey, addrs []netip.AddrPort, r Runner) *Conn {
	c := newConn(e, cfg, server)
	c.Runner, c.persistent, c.route.addr = r, cfg.Persistent, addrs[0]
	c.client = &client{addrs: addrs, giveUpAt: after(now, cfg.DialTimeout), dialer: newDialer(now, firstRetry)}
	return c
}

func (cl *client) cancel(e *Endpoint) {
	if cl.dialer != nil {
		for _, a := range cl.dialer.attempts {
			e.conns.Delete(a.index)
		}
	}
	cl.dialer = nil
}

func (c *Conn) runClient(now time.Duration, out *Output) {
	cl := c.client
	if now >= cl.giveUpAt {
		c.Fail(now, c.NoAnswer(c.cfg.DialTimeout))
		return
	}
	if c.state == open && !c.extended {
		c.runV1Client(now, out)
	}
	if c.state == open {
		if wanted := c.wantsHandshake(); wanted && cl.dialer == nil {
			cl.dialer = newDialer(now, max(firstRetry, 2*c.path.SmoothedRTT()))
		} else if !wanted {
			cl.cancel(c.endpoint)
		}
	}
	// A Disconnect that came beside the response has a persistent client dial again.
	for ran := (*dialer)(nil); cl.dialer != nil && cl.dialer != ran; {
		ran = cl.dialer
		c.runDialer(now, out)
	}
}

func (c *Conn) wantsHandshake() bool {
	if !c.extended {
		// A v1 server would take a second handshake for a second connection.
		return c.persistent && c.status.Interrupted
	}
	// While an attach has time left to be answered, silentAt is running.
	return c.status.Interrupted && c.silentAt == Never || c.keys.dueAt != Never && c.keys.current.confirmed
}

func (c *Conn) clientDeadline() time.Duration {
	at := c.client.giveUpAt
	if d := c.client.dialer; d != nil {
		at = min(at, d.next)
	}
	if c.state == open && !c.extended && c.persistent {
		at = min(at, c.client.drainAt)
	}
	return at
}

// established puts a finished handshake to use.
func (c *Conn) established(now time.Duration, index uint32, r *handshake.Result, addr netip.AddrPort) {
	cl, extended := c.client, len(r.Payload) > 0
	params, err := wire.ParseParams(r.Payload)
	cipher := crypto.Cipher(params.Cipher)
	if _, ok := peerLimits(&params); err != nil || !ok || extended && c.cfg.V1Only || cipher == crypto.AES256GCM && !c.cfg.AES {
		c.endpoint.conns.Delete(index)
		c.Fail(now, fmt.Errorf("%w: the server's response has unusable parameters", channel.ErrViolation))
		return
	}
	// Another server cannot know us, and the last may have taken data without our hearing so.
	if c.state == open && (!c.extended || !extended || params.Instance != cl.instance) {
		if !c.persistent {
			c.endpoint.conns.Delete(index)
			c.finish(now, ErrPeerRestarted)
			return
		}
		c.reset(now, ErrPeerRestarted)
		cl.cancel(c.endpoint)
	}
	c.keys.install(c.endpoint, newSession(index, r, extended, cipher))
	c.endpoint.count(Handshakes)

	if c.state == open {
		c.timers.Rekeyed(now)
		c.counts.Rekeys++
		if addr != c.route.addr {
			c.moveTo(now, addr)
		}
		if !c.route.proven() {
			c.validated(now)
		}
		if c.status.Interrupted {
			c.path.Resume(now, &c.Mux)
			c.silentAt = now + c.patience()
		}
	} else {
		c.route, c.status.Interrupted = route{addr: addr}, false
		cl.giveUpAt, cl.openedAt, cl.known, cl.generation, cl.instance = Never, now, false, 0, params.Instance
		c.endpoint.read(cl.name[:])
		cl.eventsSent = c.Mux.Stats().EventsSent
		if extended {
			c.start(now, &params)
		} else {
			c.start(now, nil)
		}
	}

	cl.greetAt, cl.greetings, cl.drainAt, cl.attachDue = now, 0, c.timers.RekeyAt(), extended
	if extended {
		cl.greetAt = Never
		cl.generation++
		a := wire.Attach{Name: cl.name, Generation: cl.generation, Known: cl.known, Persistent: c.persistent, Params: c.cfg.params()}
		cl.attach = (&wire.Item{Kind: wire.ItemAttach, Data: a.Append(nil)}).Append(nil)
	}
}

// redial leaves the peer behind and dials again. If connections do not last, it
// waits longer each time.
func (c *Conn) redial(now time.Duration) {
	cl := c.client
	cl.cancel(c.endpoint)
	c.unlink()
	c.state = dialling
	if now-cl.openedAt > 10*time.Second {
		cl.redials = 0
	}
	cl.dialer = newDialer(now, firstRetry)
	if cl.redials++; cl.redials > 1 {
		cl.dialer.next += c.jitter(min(firstRetry<<min(cl.redials-2, 8), initLife))
	}
}
