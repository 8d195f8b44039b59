package core

import (
	"time"

	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// A validator challenges the peer's new address, and answers the peer's challenges (RFC 9000 §8.2).
type validator struct {
	untracked
	conn *Conn

	challengeDue bool
	proofDue     bool
	proof        uint64 // the peer's last challenge

	probeAt time.Duration // when to ask whether the peer is still at its previous address
	probes  uint8
}

func newValidator(c *Conn) feature { return &validator{conn: c} }

// runTimers runs while the address is not validated.
func (v *validator) runTimers(now time.Duration) {
	l := &v.conn.link
	if _, challenged := l.route.Challenge(); !challenged {
		l.route.SetChallenge(v.conn.endpoint.random())
		v.challengeDue = true
		v.probeAt = now
		v.probes = 0
	}
	// If the peer is still at the previous address, its ACK moves the route back (RFC 9000 §9.3.3).
	if previous, ok := l.route.Previous(); ok && now >= v.probeAt {
		v.probeAt = now + v.conn.pto()<<v.probes
		v.probes++
		l.sendRaw(l.seal(&wire.Item{Kind: wire.ItemPing}), previous)
	}
}

func (v *validator) deadline() time.Duration {
	if _, ok := v.conn.link.route.Previous(); !ok {
		return Never
	}
	return v.probeAt
}

func (v *validator) Next(time.Duration) (reliability.Class, time.Duration) {
	return controlIf(v.proofDue || v.challengeDue && !v.conn.link.route.Validated()), Never
}

// Fill puts the challenge into every packet until it is answered.
func (v *validator) Fill(_ time.Duration, b *reliability.Builder) {
	if challenge, ok := v.conn.link.route.Challenge(); ok && addItem(b, &wire.Item{Kind: wire.ItemChallenge, Value: challenge}, v.challengeDue) {
		v.challengeDue = false
	}
	if v.proofDue && addItem(b, &wire.Item{Kind: wire.ItemProof, Value: v.proof}, true) {
		v.proofDue = false
	}
}

func (v *validator) receive(now time.Duration, _ *arrival, it *wire.Item) error {
	if it.Kind == wire.ItemChallenge {
		v.proof = it.Value
		v.proofDue = true
		v.conn.retryPacketSize() // the peer has seen us move
	} else if challenge, ok := v.conn.link.route.Challenge(); ok && it.Value == challenge {
		v.conn.validated(now)
	}
	return nil
}
