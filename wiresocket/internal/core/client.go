package core

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/transport"
)

// A client decides when to handshake, and what a new session means. Only clients
// handshake, one at a time.
type client struct {
	conn     *Conn
	addrs    []netip.AddrPort
	lookUp   func() // see [Conn.SetLookup]
	getHello HelloSource
	dialer   *dialer       // while a handshake is under way
	giveUpAt time.Duration // of the first dial
	openedAt time.Duration
	// interruptions is the count of Status when the last admitted connection was left.
	interruptions uint64
	redials       int // in a row, of connections that did not last

	// What the first dial has learnt, for its error.
	overloaded, unreachable bool

	// Of the server that holds the connection.
	resumable bool   // it can go on with the connection in a new session
	instance  uint32 // how to know it then
	answered  bool   // it has used a session of this connection

	unsent *batchio.Message // sealed under keys that have been dropped since
}

// Dial returns a client that handshakes with the server at one of addrs.
func (e *Endpoint) Dial(now time.Duration, cfg *Settings, server crypto.PublicKey, addrs []netip.AddrPort, r Runner) *Conn {
	c := newConn(e, cfg, server)
	c.Runner = r
	c.persistent = cfg.Persistent
	c.link.route = transport.NewRoute(transport.Address{Remote: addrs[0]})
	c.client = &client{conn: c, addrs: addrs, giveUpAt: after(now, cfg.DialTimeout), dialer: newDialer(now, firstRetry)}
	return c
}

// NeedsKeyAgreement reports whether the next Pull may do Diffie-Hellman or ML-KEM, and so
// should not run on a socket's loop that others depend on.
func (c *Conn) NeedsKeyAgreement() bool {
	return c.client != nil && c.client.dialer != nil || c.state == attaching && c.serverExchange().mustCompute()
}

func (cl *client) deadline() time.Duration { return min(cl.giveUpAt, cl.dialer.deadline()) }

// sendLater has the next Pull send a packet to the present address.
func (cl *client) sendLater(packet []byte) {
	cl.unsent = &batchio.Message{Data: packet, Addr: cl.conn.RemoteAddr()}
}

func (cl *client) run(now time.Duration) {
	c := cl.conn
	if m := cl.unsent; m != nil {
		c.link.sendRaw(m.Data, transport.Address{Remote: m.Addr})
		cl.unsent = nil
	}
	if now >= cl.giveUpAt {
		c.Fail(now, c.NoAnswer(c.cfg.DialTimeout))
	}
	// A Disconnect that came beside the response has a persistent client dial again.
	var ran *dialer
	for cl.dialer != nil && cl.dialer != ran {
		ran = cl.dialer
		ran.run(now, cl)
		if ran != cl.dialer && c.state == open {
			c.profile.runTimers(now) // of the new session
		}
	}
}

// wantHandshake begins a handshake beside the open connection, or calls it off.
func (cl *client) wantHandshake(now time.Duration, wanted bool) {
	d := cl.dialer
	switch {
	case d == nil && wanted:
		cl.dialer = newDialer(now, max(firstRetry, 2*cl.conn.engine.Path().SmoothedRTT()))
	case d == nil:
	case wanted:
		d.calledOff = false
	case !d.linger(now, cl):
		cl.stopDialling()
	}
}

func (cl *client) stopDialling() {
	if cl.dialer != nil {
		cl.dialer.cancel(cl.conn.endpoint, cl.conn.cfg, &cl.conn.link)
		cl.dialer = nil
	}
}

// heldBy reports whether a response is from the server that holds the connection. Another
// cannot know us, and one that has restarted may have taken data without our hearing so.
func (cl *client) heldBy(t *terms) bool {
	return cl.resumable && t.resumable && t.params.Instance == cl.instance
}

// established puts a finished handshake to use.
func (cl *client) established(now time.Duration, index uint32, r *handshake.Result, t *terms, addr netip.AddrPort) {
	c := cl.conn
	cl.stopDialling()
	if c.state == open && !cl.heldBy(t) {
		if !c.persistent {
			c.endpoint.unregister(index)
			c.finish(now, ErrPeerRestarted)
			return
		}
		cl.reset(now, ErrPeerRestarted)
		cl.stopDialling()
	}
	c.link.install(now, c.cfg, index, r, t)
	c.endpoint.count(Handshakes)
	if c.state == open {
		c.exchanged = t.postQuantum()
		cl.rekeyed(now, addr)
	} else {
		cl.openedAt = now
		cl.resumable = t.resumable
		cl.instance = t.params.Instance
		cl.answered = false
		c.profile = t.newProfile(c)
	}
	c.link.route = transport.NewRoute(transport.Address{Remote: addr})
	c.profile.beginSession(now, t)
}

// rekeyed notes that the connection goes on in a new session, with a server at addr.
func (cl *client) rekeyed(now time.Duration, addr netip.AddrPort) {
	c := cl.conn
	c.link.counts.Rekeys++
	if addr != c.RemoteAddr() {
		c.link.counts.Moves++
	}
	if last := cl.holderAddress(); addr != last {
		c.leavePath(now, last, addr)
	}
	if c.liveness.status.Interrupted {
		c.engine.PathChanged(now, reliability.PathOutage)
		c.liveness.unansweredAt = now + silenceTimeout(c.pto())
	}
}

// reset makes a persistent client start afresh (§11.7).
func (cl *client) reset(now time.Duration, cause error) {
	if cl.conn.awaitsAdmission() {
		cl.retry(now)
		return
	}
	cl.conn.Channels.Reset(fmt.Errorf("%w: %w", ErrReset, cause))
	cl.conn.liveness.interrupt()
	cl.conn.liveness.status.Resets++
	cl.conn.link.needPast().cause = cause
	cl.redial(now)
}

// retry is reset for a connection that has carried nothing, so the application is not told.
func (cl *client) retry(now time.Duration) {
	cl.conn.Channels.Reset(nil)
	if cl.conn.connected {
		cl.conn.liveness.interrupt()
	}
	cl.redial(now)
}

// redial leaves the peer behind and dials again. If connections do not last, it
// waits longer each time.
func (cl *client) redial(now time.Duration) {
	c := cl.conn
	if !c.awaitsAdmission() {
		cl.interruptions = c.liveness.status.Interruptions
	}
	cl.stopDialling()
	c.unlink()
	c.engine.Packetizer().Clear()
	c.state = dialling
	if now-cl.openedAt > 10*time.Second {
		cl.redials = 0
	}
	cl.dialer = newDialer(now, firstRetry)
	cl.redials++
	if cl.redials > 1 {
		cl.dialer.next += c.endpoint.jitter(min(firstRetry<<min(cl.redials-2, 8), initLife))
	}
}
