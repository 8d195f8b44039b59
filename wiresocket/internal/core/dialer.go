package core

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wire"
)

// The pace of a handshake.
const (
	firstRetry  = 200 * time.Millisecond
	lastRetry   = 1500 * time.Millisecond
	nextAddress = 100 * time.Millisecond
	initLife    = 5 * time.Second // then a fresh init is made
	// maxUnsureRTT bounds the round trip that is guessed from a handshake with resends.
	maxUnsureRTT = 500 * time.Millisecond
	maxAttempts  = 6 // whose late response is still taken
	maxAnswers   = 8 // waiting for Diffie-Hellman
)

// A v1 server may speak as soon as it has responded (§7), so its first packets can
// arrive before the client has worked out the keys. The dialer keeps this much of them.
const (
	maxEarlyPackets = 128
	maxEarlyBytes   = 128 << 10
)

// A dialer is a client's handshake, while one is under way. A nil dialer has nothing to do.
type dialer struct {
	attempts []attempt // the last is the one being sent
	answers  []answer
	next     time.Duration
	interval time.Duration
	turn     int            // through the addresses
	lastTo   netip.AddrPort // of the last init
	hurried  bool           // a cookie has drawn an init ahead of its time
	seen     sighting

	lookupAt time.Duration // when to look the host name up again
	lookups  uint8
	others   []netip.AddrPort // where a server answered that does not hold the connection
	otherAt  time.Duration    // when the first did

	full      []netip.AddrPort // where a server has said that it is full
	fullUntil time.Duration    // when to ask those again

	exchange  *clientExchange
	held      *heldSession
	calledOff bool // it sends no more inits, and ends at next

	early      []answer // sealed packets that came ahead of their keys
	earlyBytes int
}

func newDialer(now, interval time.Duration) *dialer {
	return &dialer{next: now, interval: interval, lookupAt: now + firstLookup, otherAt: Never}
}

type attempt struct {
	*handshake.Initiator
	index uint32
	made  time.Duration
	sends int
}

// An answer is a packet from the server that has not been checked yet.
type answer struct {
	index  uint32
	packet []byte
	from   transport.Address
}

func (d *dialer) deadline() time.Duration {
	if d == nil {
		return Never
	}
	return d.next
}

func (d *dialer) attemptOf(index uint32) int {
	return slices.IndexFunc(d.attempts, func(a attempt) bool { return a.index == index })
}

// expects reports whether index is that of a session which may yet be established.
func (d *dialer) expects(index uint32) bool {
	return d.attemptOf(index) >= 0 || d.held != nil && d.held.index == index
}

// queueAnswer keeps a response or a cookie reply for the next Pull, or says why not.
func (d *dialer) queueAnswer(index uint32, packet []byte, from transport.Address) (drop Counter, ok bool) {
	switch {
	case d == nil:
		return Replayed, false
	case len(d.answers) == maxAnswers:
		return NoRoom, false
	}
	d.answers = append(d.answers, answer{index, bytes.Clone(packet), from})
	return 0, true
}

// holdEarly keeps a packet for a session whose handshake is under way, if it can.
func (d *dialer) holdEarly(index uint32, packet []byte, from transport.Address) bool {
	if d == nil || len(d.early) == maxEarlyPackets || d.earlyBytes+len(packet) > maxEarlyBytes || !d.expects(index) {
		return false
	}
	d.early = append(d.early, answer{index, bytes.Clone(packet), from})
	d.earlyBytes += len(packet)
	return true
}

// run checks the answers that have come, and sends an init if one is due.
func (d *dialer) run(now time.Duration, cl *client) {
	c, answers := cl.conn, d.answers
	d.answers = nil
	for _, a := range answers {
		d.checkAnswer(now, cl, a)
		if cl.dialer != d {
			return
		}
	}
	if d.exchange != nil {
		d.runExchange(now, cl)
	}
	if now < d.next || cl.dialer != d || d.exchange != nil {
		return
	}
	if h := d.held; h != nil {
		d.held = nil
		cl.established(now, h.index, &h.result, &h.terms, h.addr)
		d.receiveEarly(now, c)
		return
	}
	if n := len(d.attempts); n == 0 || now-d.attempts[n-1].made >= initLife {
		if err := d.newAttempt(now, c); err != nil {
			c.Fail(now, err)
			return
		}
	}
	cl.lookUpAgain(now)
	addrs := d.withoutFull(now, cl.candidates(now))
	d.sendInit(&c.link, addrs[d.turn%len(addrs)])
	d.turn++
	d.hurried = false
	d.next = now + nextAddress
	if d.turn%len(addrs) == 0 {
		d.next = now + c.endpoint.jitter(d.interval)
		d.interval = min(d.interval*3/2, max(lastRetry, d.interval))
	}
}

func (d *dialer) newAttempt(now time.Duration, c *Conn) error {
	e := c.endpoint
	cfg := handshake.InitiatorConfig{Key: c.cfg.Key, PresharedKey: c.cfg.PresharedKey, Peer: c.peer, Index: e.register(c), Rand: e.rand}
	cfg.Mark, cfg.Timestamp = c.offer()
	if n := len(d.attempts); n > 0 {
		cfg.Cookie = d.attempts[n-1].Cookie()
	}
	initiator, err := handshake.NewInitiator(cfg)
	if err != nil {
		e.unregister(cfg.Index)
		return fmt.Errorf("the server's key is unusable: %w", err)
	}
	if len(d.attempts) == maxAttempts {
		e.unregister(d.attempts[0].index)
		d.attempts = slices.Delete(d.attempts, 0, 1)
	}
	d.attempts = append(d.attempts, attempt{Initiator: initiator, index: cfg.Index, made: now})
	return nil
}

func (d *dialer) sendInit(l *link, to netip.AddrPort) {
	a := &d.attempts[len(d.attempts)-1]
	l.sendRaw(a.Init(), transport.Address{Remote: to})
	a.sends++
	d.lastTo = to
}

func (d *dialer) checkAnswer(now time.Duration, cl *client, ans answer) {
	c, i := cl.conn, d.attemptOf(ans.index)
	if i < 0 || d.held != nil || d.exchange != nil {
		c.drop(Replayed)
		return
	}
	a, to := d.attempts[i], d.lastTo
	if from := ans.from.Remote; from == c.RemoteAddr() || slices.Contains(cl.addrs, from) { // the source itself proves nothing
		to = from
	}
	if wire.Type(ans.packet[0]) == wire.TypeCookieReply {
		d.checkCookie(c, a, ans.packet, to)
		return
	}
	result, err := a.ConsumeResponse(ans.packet)
	if err != nil {
		c.drop(Forged)
		d.seen = max(d.seen, sawBadResponse)
		return
	}
	t, err := c.readAnswer(result.Payload)
	if err != nil && !cl.mustStay(now, &t, to) {
		c.Fail(now, err)
		return
	}
	d.attempts = slices.Delete(d.attempts, i, i+1) // its index lives on
	if cl.mustStay(now, &t, to) {
		c.endpoint.unregister(a.index)
		d.others = append(slices.DeleteFunc(d.others, func(other netip.AddrPort) bool { return other == to }), to)
		d.otherAt = min(d.otherAt, now)
		d.next = now
		d.turn = 0
		return
	}
	rtt := now - a.made
	if a.sends > 1 { // either the path is that slow, or a copy was lost
		rtt = min(rtt, maxUnsureRTT)
	}
	switch session := (&heldSession{a.index, result, t, to}); {
	case t.extensions.Refusal != 0:
		c.endpoint.unregister(a.index)
		d.refused(now, cl, t.extensions.Refusal, to)
	case t.postQuantum():
		d.beginExchange(now, c, session, rtt)
	case !d.hold(now, cl, session):
		d.establish(now, cl, session, rtt)
	}
}

// establish puts a session to use, whose handshake took rtt.
func (d *dialer) establish(now time.Duration, cl *client, s *heldSession, rtt time.Duration) {
	c := cl.conn
	first := c.state == dialling
	cl.established(now, s.index, &s.result, &s.terms, s.addr)
	if first && c.state == open {
		c.engine.Path().SampleRTT(now, rtt)
	}
	d.receiveEarly(now, c)
}

// checkCookie sends the init again with the cookie (§6.3). It does so once for each turn, as
// some servers answer that with another cookie.
func (d *dialer) checkCookie(c *Conn, a attempt, reply []byte, to netip.AddrPort) {
	if a.ConsumeCookieReply(reply) != nil {
		c.drop(Forged)
		return
	}
	d.seen = max(d.seen, sawCookie)
	if !d.hurried {
		d.hurried = true
		d.sendInit(&c.link, to)
	}
}

// cancel frees the dialer's indices. If l is in a Pull, it also ends a session that is held.
func (d *dialer) cancel(e *Endpoint, cfg *Settings, l *link) {
	for _, a := range d.attempts {
		e.unregister(a.index)
	}
	d.cancelExchange(e)
	if d.held != nil {
		d.held.disconnect(e, cfg, l)
	}
}

// receiveEarly takes in what d has kept, now that its handshake is over.
func (d *dialer) receiveEarly(now time.Duration, c *Conn) {
	if len(d.early) == 0 {
		return
	}
	in := c.endpoint.NewInput()
	for _, a := range d.early {
		in.arrival.from = a.from
		c.receive(now, in, a.index, a.packet)
	}
	c.endBatch(now)
}
