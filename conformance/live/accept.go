package live

import (
	"bytes"
	"context"
	"fmt"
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

// maxInits bounds the inits that we remember.
const maxInits = 1000

// A remoteClient is the client under test. It dials once, so all checks share its session.
type remoteClient struct {
	harness     *harness
	port        *port
	responder   *handshake.Responder
	refused     string // why the latest datagram was not a valid init
	init        []byte // the latest authentic init
	pending     *handshake.Pending
	answered    bool
	established *session
	extended    *extConn    // in place of established, under [Config.Extended]
	attach      wire.Attach // the first one of that connection

	inits       [][]byte  // the authentic inits, without repeats
	initsBefore int       // how many of them came before the session
	since       time.Time // when the session began
	redial      *datagram // the latest init that came from another port during the session
	timedOut    bool      // idle_timeout has ended the session
}

// newClientHarness returns a harness that the caller must close, even after an error.
func newClientHarness(ctx context.Context, conn batchio.Conn, cfg Config) (r *harness, err error) {
	r = newHarness(ctx, cfg)
	r.remoteClient = &remoteClient{harness: r, port: r.serve(conn)}
	anyTime := func(crypto.Timestamp, time.Time) bool { return true } // the init_timestamp check judges it
	r.remoteClient.responder, err = handshake.NewResponder(handshake.ResponderConfig{Key: cfg.Key, AcceptTimestamp: anyTime})
	return r, err
}

// adopts reports whether d is an authentic init, and if so makes its sender the peer. Until
// there is a session, the client may give up and dial again from another port.
func (c *remoteClient) adopts(d datagram) bool {
	r := c.harness
	if r.hasPeer && d.from.Addr() != r.peer.Addr() || !c.consume(d.data) {
		return false
	}
	if c.established != nil || c.extended != nil {
		c.redial = &d
		return false
	}
	r.peer = d.from
	r.local = d.local
	r.hasPeer = true
	return true
}

// awaitFirstInit waits for a client to dial, unless one has.
func (c *remoteClient) awaitFirstInit() {
	r := c.harness
	if c.init != nil || r.await(r.cfg.Timeout, func() bool { return r.hasPeer }) {
		return
	}
	need(c.refused == "", "no valid init in %v; the last datagram was %s", r.cfg.Timeout, c.refused)
	need(false, "no client dialled in %v", r.cfg.Timeout)
}

// hasNewInit reports whether an init is waiting to be consumed.
func (c *remoteClient) hasNewInit() bool {
	return slices.ContainsFunc(c.port.other, func(d datagram) bool { return is(wire.TypeInit, d.data) })
}

func (c *remoteClient) consume(packet []byte) bool {
	pending, err := c.responder.ConsumeInit(packet, time.Now())
	if err != nil {
		c.refused = describe(packet) + ": " + err.Error()
		return false
	}
	c.init = packet
	c.pending = pending
	repeats := func(init []byte) bool {
		return bytes.Equal(init[initEphemeralOffset:wire.InitMAC1Offset], packet[initEphemeralOffset:wire.InitMAC1Offset])
	}
	if len(c.inits) < maxInits && !slices.ContainsFunc(c.inits, repeats) {
		c.inits = append(c.inits, packet)
	}
	return true
}

// nextInit reports whether another authentic init comes before end.
func (c *remoteClient) nextInit(end time.Time) bool {
	for time.Now().Before(end) {
		packet, ok := c.harness.take(c.port, time.Until(end))
		if !ok || c.consume(packet) {
			return ok
		}
	}
	return false
}

// consumeInits consumes all waiting inits, so that the latest is the one to be answered.
func (c *remoteClient) consumeInits() {
	for _, d := range c.port.other {
		c.consume(d.data)
	}
	c.port.other = nil
}

// respond makes a v1 response to the latest init, and the session that it would open.
func (c *remoteClient) respond() []byte {
	index := rand.Uint32()
	response, keys, err := must(c.responder.ConsumeInit(c.init, time.Now())).Respond(index, nil)
	need(err == nil, "the init cannot be answered: %v", err)
	c.harness.newSession(c.port, index, keys)
	return response
}

// answer responds to the latest init, with a new session.
func (c *remoteClient) answer() {
	c.consumeInits()
	c.harness.send(c.port, c.respond())
	c.answered = true
}

// awaitSession reports whether the client uses one of our responses within limit.
func (c *remoteClient) awaitSession(limit time.Duration) bool {
	r := c.harness
	confirmed := func(s *session) bool { return s.confirmed }
	if c.established == nil && r.await(limit, func() bool { return slices.ContainsFunc(r.sessions, confirmed) }) {
		c.established = r.sessions[slices.IndexFunc(r.sessions, confirmed)]
		r.sessions = []*session{c.established}
		c.consumeInits()
		c.initsBefore = len(c.inits)
		c.since = time.Now()
	}
	return c.established != nil
}

// prompt gives a client that waits for the server to speak first something to answer.
// The frame is sequenced, so that it elicits an ACK, and on a channel that no check uses.
func (c *remoteClient) prompt(limit time.Duration) bool {
	for _, s := range c.harness.sessions {
		if s.unused == firstReliable {
			s.stream(s.reliable(), c.harness.events(1))
			s.oldest = s.unused
		}
	}
	return c.awaitSession(limit)
}

// session returns the client's session. It finishes the handshake if no check has done so.
func (c *remoteClient) session() *session {
	for end := time.Now().Add(min(retryWait, c.harness.cfg.Timeout)); c.established == nil; {
		if !c.answered || c.hasNewInit() {
			c.answer()
		}
		c.harness.hasPeer = c.prompt(quietPeriod) || time.Now().Before(end)
		need(c.harness.hasPeer, "the client does not use our response")
	}
	c.harness.hasPeer = !c.established.closed
	need(c.harness.hasPeer, "the client has disconnected")
	return c.established
}

// replaceSession answers the init with which the client rekeys. The new session goes on with
// channels that the old one has not used, since a client may remember which ones it closed.
func (c *remoteClient) replaceSession() {
	r, old := c.harness, c.established
	old.reset()
	if c.redial != nil {
		r.peer = c.redial.from
		r.local = c.redial.local
	}
	r.sessions = nil
	c.established = nil
	c.answered = false
	s := c.session()
	s.unused = max(s.unused, old.unused)
	s.reset()
}

// gone returns an error if a check that did not pass has left no client to grade. The checks
// after it would all fail, for no fault of their own.
func (c *remoteClient) gone(last Result) error {
	r := c.harness
	if c.extended != nil {
		return c.extendedGone(last)
	}
	if c.timedOut {
		return nil
	}
	if c.established == nil && (!c.answered || last.Verdict != Fail) {
		if time.Since(r.lastReceived) >= retryWait {
			return fmt.Errorf("the client has stopped dialling at %s", last.ID)
		}
		return nil
	}
	result, err := r.run(check{run: func(r *harness) {
		r.pause(settleTime) // for the echoes that the last check left under way
		s := c.session()
		s.reset()
		need(s.echoes(replyTimeout), "it no longer echoes")
	}})
	if err == nil && result.Verdict != Pass {
		return fmt.Errorf("the client's session has ended at %s: %s", last.ID, result.Detail)
	}
	return err
}
