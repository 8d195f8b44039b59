package live

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/wire"
)

// retryWait covers the pause between the inits of the slowest clients known, about 5 s.
const retryWait = 7 * time.Second

// A caller is the client under test. It dials once, so all checks share its session.
type caller struct {
	rig       *rig
	port      *port
	responder *handshake.Responder
	refused   string // why the latest datagram did not pass for a client's
	init      []byte // the latest authentic one
	pending   *handshake.Pending
	answered  bool
	settled   *session
}

// newClientRig returns a rig to close even with an error.
func newClientRig(ctx context.Context, conn batchio.Conn, cfg Config) (r *rig, err error) {
	r = newRig(ctx, cfg)
	r.caller = &caller{rig: r, port: r.serve(conn)}
	anyTime := func(crypto.Timestamp, time.Time) bool { return true } // a check judges it
	r.caller.responder, err = handshake.NewResponder(handshake.ResponderConfig{Key: cfg.Key, AcceptTimestamp: anyTime})
	return r, err
}

// adopts takes the sender of the first authentic init for the client. Until there is
// a session, the client may give up and dial again from another port.
func (c *caller) adopts(d datagram) bool {
	r := c.rig
	if c.settled != nil || r.met && d.from.Addr() != r.peer.Addr() || !c.consume(d.data) {
		return false
	}
	r.peer, r.local, r.met = d.from, d.local, true
	return true
}

// stillDials reports whether an init has come since we last looked.
func (c *caller) stillDials() bool {
	return slices.ContainsFunc(c.port.other, func(d datagram) bool { return is(wire.TypeInit, d.data) })
}

func (c *caller) consume(packet []byte) bool {
	pending, err := c.responder.ConsumeInit(packet, time.Now())
	if err != nil {
		c.refused = describe(packet) + ": " + err.Error()
		return false
	}
	c.init, c.pending = packet, pending
	return true
}

// nextInit reports whether another authentic init comes before end.
func (c *caller) nextInit(end time.Time) bool {
	for time.Now().Before(end) {
		packet, ok := c.rig.take(c.port, time.Until(end))
		if !ok || c.consume(packet) {
			return ok
		}
	}
	return false
}

// catchUp goes on to the latest init that has come.
func (c *caller) catchUp() {
	for _, d := range c.port.other {
		c.consume(d.data)
	}
	c.port.other = nil
}

// respond makes a v1 response to the latest init, and the session that it would open.
func (c *caller) respond() []byte {
	index := rand.Uint32()
	response, keys, err := must(c.responder.ConsumeInit(c.init, time.Now())).Respond(index, nil)
	need(err == nil, "the init cannot be answered: %v", err)
	c.rig.newSession(c.port, index, keys)
	return response
}

// answer responds to the latest init, with a new session.
func (c *caller) answer() {
	c.catchUp()
	c.rig.send(c.port, c.respond())
	c.answered = true
}

// speaks reports whether the client uses one of our responses within limit.
func (c *caller) speaks(limit time.Duration) bool {
	r := c.rig
	spoke := func(s *session) bool { return s.spoke }
	if c.settled == nil && r.await(limit, func() bool { return slices.ContainsFunc(r.sessions, spoke) }) {
		c.settled = r.sessions[slices.IndexFunc(r.sessions, spoke)]
		r.sessions = []*session{c.settled}
	}
	return c.settled != nil
}

// prompt gives a client that waits for the server to speak first something to answer.
// The frame is sequenced, so that it draws an ACK, and on a channel that no check uses.
func (c *caller) prompt(limit time.Duration) bool {
	for _, s := range c.rig.sessions {
		if s.unused == firstReliable {
			s.stream(s.reliable(), c.rig.events(1))
			s.oldest = s.unused
		}
	}
	return c.speaks(limit)
}

// session finishes the handshake, if no check has.
func (c *caller) session() *session {
	for end := time.Now().Add(min(retryWait, c.rig.cfg.Timeout)); c.settled == nil; {
		if !c.answered || c.stillDials() {
			c.answer()
		}
		c.rig.met = c.prompt(quiet) || time.Now().Before(end)
		need(c.rig.met, "the client does not use our response")
	}
	c.rig.met = !c.settled.closed
	need(c.rig.met, "the client has disconnected")
	return c.settled
}
