package core

import (
	"crypto/mlkem"
	"slices"
	"time"

	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wire"
)

// minShareInterval is the least time between two answers, so that one flight of the client's draws one.
const minShareInterval = firstRetry / 2

// A serverExchange answers the client's share. It has no timer, since the client repeats its own.
// It computes once, and only for a client that is known to receive at its address.
type serverExchange struct {
	keyExchange
	from   transport.Address // of the client's latest packet
	proven bool              // that address is
	due    bool              // an answer is

	challenge   uint64 // for that address, if it is not the response's
	challengeAt time.Duration
	answerAt    time.Duration // the earliest time for the next copy of our share
}

func (c *Conn) serverExchange() *serverExchange {
	if c.member == nil || c.member.response == nil {
		return nil
	}
	return c.member.response.exchange
}

func (x *serverExchange) receive(c *Conn, in *Input, packet []byte) {
	items := x.open(c, in, packet)
	if !slices.ContainsFunc(items, func(it wire.Item) bool { return it.Kind == wire.ItemKeyShare }) {
		return
	}
	if from := in.arrival.from; from.Remote != x.from.Remote {
		x.from = from
		x.challenge = c.endpoint.random()
		x.proven = from.Remote == c.member.response.origin // the keys depend on our response, which went there
	}
	isProof := func(it wire.Item) bool { return it.Kind == wire.ItemProof && it.Value == x.challenge }
	if !x.proven && slices.ContainsFunc(items, isProof) {
		x.proven = true
		c.member.response.origin = x.from.Remote
		c.link.route = transport.NewUnvalidatedRoute(x.from, len(packet))
	}
	x.packetSize = max(x.packetSize, min(len(packet), exchangePacketSize, c.cfg.PacketSize))
	x.due = true
}

// mustCompute reports whether the next run encapsulates. x may be nil.
func (x *serverExchange) mustCompute() bool {
	return x != nil && x.due && x.proven && x.ours == nil && x.theirs.whole()
}

// run answers what has arrived. x may be nil.
func (x *serverExchange) run(now time.Duration, c *Conn) {
	if x == nil || !x.due {
		return
	}
	if x.mustCompute() && !x.encapsulate(now, c) {
		c.finish(now, errBadShare)
		return
	}
	x.due = false
	switch {
	case !x.proven && now >= x.challengeAt: // it is no longer than the packet that has drawn it, times three
		x.challengeAt = now + minShareInterval
		x.send(&c.link, x.from, (&wire.Item{Kind: wire.ItemChallenge, Value: x.challenge}).Append([]byte{0}))
	case x.proven && x.ours != nil && now >= x.answerAt:
		if x.answerAt == 0 {
			c.member.response.sentAt = now // the attach answers this
		} else {
			c.member.response.sentAt = Never
		}
		x.answerAt = now + minShareInterval
		x.sendShare(&c.link, x.from, nil)
	}
}

// encapsulate makes our share, and the session that may attach. It reports whether the client's key is valid.
func (x *serverExchange) encapsulate(now time.Duration, c *Conn) bool {
	key, err := mlkem.NewEncapsulationKey768(x.theirPublic())
	if err != nil {
		return false
	}
	secret, ciphertext := c.endpoint.Encapsulate(key)
	x.setShare(c, ciphertext)
	keys := x.nextKeys(false, secret)
	c.link.install(now, c.cfg, x.nextIndex(), &keys, &x.terms)
	return true
}

// endExchange drops the session that has carried an exchange, and reports whether there was one.
func (c *Conn) endExchange() bool {
	x := c.serverExchange()
	if x == nil {
		return false
	}
	c.endpoint.unregister(x.session.LocalIndex())
	c.member.response.exchange = nil
	return true
}
