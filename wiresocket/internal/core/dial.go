package core

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/wire"
)

// The pace of a handshake.
const (
	firstRetry  = 200 * time.Millisecond
	lastRetry   = 1500 * time.Millisecond
	nextAddress = 100 * time.Millisecond
	initLife    = 5 * time.Second // then a fresh init is made
	maxAttempts = 6               // whose late response is still taken
	maxAnswers  = 8               // waiting for Diffie-Hellman
)

// A dialer is a client's handshake, while one is under way.
type dialer struct {
	attempts []attempt // the last is the one being sent
	answers  []answer
	next     time.Duration
	interval time.Duration
	turn     int            // through the addresses
	lastTo   netip.AddrPort // of the last init
	hurried  bool           // a cookie has drawn an init ahead of its time
	cookies  bool           // the server has asked for one

	lookupAt time.Duration // when to look the host name up again
	lookups  uint8
	others   []netip.AddrPort // where a server answered that does not hold the connection
	otherAt  time.Duration    // when the first did

	early      []answer // sealed packets: see holdEarly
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
	from   source
}

func (c *Conn) queueAnswer(index uint32, packet []byte, from source) {
	switch d := c.client.dialer; {
	case d == nil:
		c.drop(Replayed)
	case len(d.answers) == maxAnswers:
		c.drop(NoRoom)
	default:
		d.answers = append(d.answers, answer{index, bytes.Clone(packet), from})
	}
}

// NeedsKeyAgreement reports whether the next Pull may do Diffie-Hellman, and so
// should not run on a socket's loop that others depend on.
func (c *Conn) NeedsKeyAgreement() bool { return c.client != nil && c.client.dialer != nil }

// runDialer checks the answers that have come, and sends an init if one is due.
func (c *Conn) runDialer(now time.Duration, out *Output) {
	d := c.client.dialer
	answers := d.answers
	d.answers = nil
	for _, a := range answers {
		if c.checkAnswer(now, out, a); c.client.dialer != d {
			return
		}
	}
	if now < d.next {
		return
	}
	if n := len(d.attempts); n == 0 || now-d.attempts[n-1].made >= initLife {
		if err := c.newAttempt(now); err != nil {
			c.Fail(now, err)
			return
		}
	}
	c.lookUpAgain(now)
	addrs := c.candidates(now)
	c.sendInit(out, addrs[d.turn%len(addrs)])
	if d.turn, d.hurried, d.next = d.turn+1, false, now+nextAddress; d.turn%len(addrs) == 0 {
		d.next = now + c.jitter(d.interval)
		d.interval = min(d.interval*3/2, max(lastRetry, d.interval))
	}
	if c.state == open && !c.extended {
		c.Mux.Ping() // if the session lives, its answer calls the handshake off
	}
}

// jitter spreads d by a quarter either way, so that clients fall out of step.
func (c *Conn) jitter(d time.Duration) time.Duration {
	return d*3/4 + time.Duration(c.endpoint.random()%uint64(d/2+1))
}

func (c *Conn) newAttempt(now time.Duration) error {
	d, e := c.client.dialer, c.endpoint
	cfg := handshake.InitiatorConfig{Key: c.cfg.Key, Peer: c.peer, Index: e.register(c), Mark: !c.cfg.V1Only, Rand: e.rand}
	wall := e.wall()
	if cfg.Mark { // the nanoseconds carry the offer's flags
		if wall = wall.Truncate(time.Second); c.cfg.AES {
			wall = wall.Add(wire.OfferAES)
		}
	}
	cfg.Timestamp = crypto.NewTimestamp(wall)
	if n := len(d.attempts); n > 0 {
		cfg.Cookie = d.attempts[n-1].Cookie()
	}
	initiator, err := handshake.NewInitiator(cfg)
	if err != nil {
		e.conns.Delete(cfg.Index)
		return fmt.Errorf("the server's key is unusable: %w", err)
	}
	if len(d.attempts) == maxAttempts {
		e.conns.Delete(d.attempts[0].index)
		d.attempts = slices.Delete(d.attempts, 0, 1)
	}
	d.attempts = append(d.attempts, attempt{Initiator: initiator, index: cfg.Index, made: now})
	return nil
}

func (c *Conn) sendInit(out *Output, to netip.AddrPort) {
	d := c.client.dialer
	a := &d.attempts[len(d.attempts)-1]
	out.Add(copy(out.Next(wire.InitSize), a.Init()), to, netip.Addr{})
	a.sends++
	d.lastTo = to
}

func (c *Conn) checkAnswer(now time.Duration, out *Output, ans answer) {
	d := c.client.dialer
	i := slices.IndexFunc(d.attempts, func(a attempt) bool { return a.index == ans.index })
	if i < 0 {
		c.drop(Replayed)
		return
	}
	a, to := d.attempts[i], d.lastTo
	if ans.from.addr == c.route.addr || slices.Contains(c.client.addrs, ans.from.addr) { // the source itself proves nothing
		to = ans.from.addr
	}
	if wire.Type(ans.packet[0]) == wire.TypeCookieReply {
		if a.ConsumeCookieReply(ans.packet) != nil {
			c.drop(Forged)
		} else if d.cookies = true; !d.hurried { // §6.3; once, as some servers answer it with another cookie
			d.hurried = true
			c.sendInit(out, to)
		}
		return
	}
	result, err := a.ConsumeResponse(ans.packet)
	if err != nil {
		c.drop(Forged)
		return
	}
	d.attempts = slices.Delete(d.attempts, i, i+1) // its index lives on
	if c.mustStay(now, &result, to) {
		c.endpoint.conns.Delete(a.index)
		d.others = append(d.others, to)
		d.otherAt = min(d.otherAt, now)
		d.next = now
		d.turn = 0
		return
	}
	c.client.cancel(c.endpoint)
	first := c.state == dialling
	if c.established(now, a.index, &result, to); first && a.sends == 1 && c.state == open {
		c.path.SampleRTT(now, now-a.made)
	}
	c.receiveEarly(now, d)
}

// NoAnswer explains a dial that has waited in vain. A server is silent about all these.
func (c *Conn) NoAnswer(waited time.Duration) error {
	if d := c.client.dialer; d != nil && d.cookies {
		return c.timeout(fmt.Sprintf("the server is under load and sent only cookies for %v; "+
			"it may also not allow this client's key, or a clock may be more than 180 s off", waited))
	}
	return c.timeout(fmt.Sprintf("no answer in %v; likely causes: wrong address or a firewall, wrong server key, "+
		"this client's key not allowed, or a clock more than 180 s off", waited))
}
