package core

import (
	"math"
	"slices"
	"time"

	"github.com/wiresocket-go/stack/wire"
)

func (p *extendedProfile) receive(now time.Duration, in *Input, a *arrival) {
	c := p.conn
	switch {
	case a.Counter == math.MaxUint64: // nobody may send it (§7.2), and no ACK range could name it
		c.drop(Malformed)
	case a.Type == wire.TypeData:
		p.receiveData(now, in, a)
	case c.state == closed:
		c.endpoint.count(UnknownSession)
	case c.state != open:
	case a.Type == wire.TypeFragment && p.held != nil:
		c.heard(now, a)
		c.drop(NoRoom)
	case a.Type == wire.TypeDisconnect:
		p.receiveClose(now, &wire.Close{})
	case a.Type == wire.TypeKeepalive:
		a.session.Trim() // the peer is idle
		c.heard(now, a)
		p.log(now, a, false)
	default:
		p.receiveFragment(now, in, a)
		c.fragments.release()
	}
}

func (p *extendedProfile) receiveData(now time.Duration, in *Input, a *arrival) {
	var err error
	in.items, err = wire.ParseItems(in.items[:0], a.Plaintext)
	if err != nil {
		p.conn.drop(Malformed)
		return
	}
	if p.conn.state == attaching {
		p = p.attach(now, in, a)
		if p == nil {
			return
		}
	}
	last := findClose(in.items)
	var reason wire.Close
	if last >= 0 {
		reason, _ = wire.ParseClose(in.items[last].Data) // ParseItems has checked it
	}
	c := p.conn
	if c.state == closed && last < 0 {
		c.endpoint.count(UnknownSession)
	}
	// The close comes last, after the ACK beside it, which tells what was delivered.
	if (c.state != open || p.receiveItems(now, in, a, last >= 0)) && last >= 0 {
		p.receiveClose(now, &reason)
	}
}

// findClose returns the index of the first close, or -1. Unlike [slices.IndexFunc] it copies no item.
func findClose(items []wire.Item) int {
	for i := range items {
		if items[i].Kind == wire.ItemClose {
			return i
		}
	}
	return -1
}

// isData reports whether an item can make us hold the peer's data.
func isData(it wire.Item) bool {
	switch it.Kind {
	case wire.ItemPiece, wire.ItemEvents, wire.ItemStreamPiece, wire.ItemNumbered, wire.ItemProtected, wire.ItemRepair:
		return true
	default:
		return false
	}
}

// receiveItems takes in the items of a Data packet, and reports whether it kept them all.
// If not, the packet stays unacknowledged, so that the peer sends it again.
func (p *extendedProfile) receiveItems(now time.Duration, in *Input, a *arrival, closes bool) (kept bool) {
	c := p.conn
	if !closes { // a close does not end an interruption
		c.heard(now, a)
	}
	kept = closes || !c.memory.waiting() || p.admitWhileWaiting(now, in)
	if p.held != nil && c.features&FeatureAdmission == 0 && !closes {
		kept = false // such a client sends data at once, so it is made to wait in the same way
		p.answerDue = true
	}
	ackEliciting, data := false, false
	for i := 0; i < len(in.items) && c.state == open; i++ {
		it := &in.items[i]
		switch it.Kind {
		case wire.ItemClose:
		case wire.ItemAck:
			if p.acks.Receive(now, it, c.link.keys.Current().Counter()) != nil {
				c.drop(Malformed)
			}
		default:
			if err := p.receiveItem(now, a, it); err != nil {
				c.refuse(now, err)
				kept = false // an ACK or a proof after it still counts
			}
			ackEliciting = ackEliciting || it.Kind != wire.ItemECN
			data = data || isData(*it)
		}
	}
	if c.state != open { // the ACK beside our close must name only what was taken in
		return kept
	}
	if data { // in a refused packet too, or the keys would never fall due
		c.memory.took(a)
		p.dataArrived(now)
	}
	if kept {
		p.log(now, a, ackEliciting)
	}
	return kept
}

// log notes a packet for the next ACK.
func (p *extendedProfile) log(now time.Duration, a *arrival, ackEliciting bool) {
	p.acks.Log(now, a.Counter, ackEliciting)
	if ackEliciting {
		p.conn.engine.ReceivedSize(now, a.size)
	}
	p.countECN(a.ecn)
}

func (p *extendedProfile) dataArrived(now time.Duration) {
	p.conn.link.keys.Use(now, false)
	p.conn.liveness.silence.heardData(now)
}

// admitWhileWaiting reports whether a connection that waits for memory may acknowledge a
// packet. If not, it removes the data from in.items.
//
// Credit for an event cannot be taken back, so a peer is made to wait by acknowledging
// nothing: its congestion window fills, and it only probes. An ACK of its pings alone
// would look like a path that drops large packets.
func (p *extendedProfile) admitWhileWaiting(now time.Duration, in *Input) bool {
	c := p.conn
	if slices.ContainsFunc(in.items, isData) {
		beyondGap := func(it wire.Item) bool {
			return isData(it) && it.Kind != wire.ItemProtected && !c.Channels.Memory().FillsGap(&it)
		}
		if c.memory.shared.account.TakeWhileWaiting(now, !slices.ContainsFunc(in.items, beyondGap)) {
			return true
		}
		c.drop(NoRoom)
		in.items = slices.DeleteFunc(in.items, isData)
	}
	c.memory.refused()
	return false
}

// receiveFragment takes in a part of a large unreliable event.
func (p *extendedProfile) receiveFragment(now time.Duration, in *Input, a *arrival) {
	c := p.conn
	if !c.admitFragment(now, a) {
		return
	}
	frame := c.reassemble(now, c.fragments.reassembler(c.cfg, false), a)
	if c.state != open {
		return
	}
	p.log(now, a, true)
	p.dataArrived(now)
	if frame == nil {
		return
	}
	var err error
	in.items, err = wire.ParseItems(in.items[:0], frame)
	for i := 0; i < len(in.items) && err == nil; i++ {
		if in.items[i].Kind == wire.ItemEvents { // nothing else is fragmented
			err = c.Channels.Receive(&in.items[i])
		}
	}
	in.items = nil // they would keep the frame alive
	if err != nil {
		c.refuse(now, err)
	}
}

func (p *extendedProfile) receiveClose(now time.Duration, reason *wire.Close) {
	c := p.conn
	if reason.Cause == wire.CauseRefused && c.client == nil { // only a server refuses
		reason.Cause = wire.CauseApplication
	}
	err := c.cfg.errorFor(reason)
	if reason.Cause == wire.CauseTimeout {
		err = c.WithSendError(err)
	}
	answer := wire.Close{Cause: wire.CauseAnswer}
	switch {
	case c.state == closed: // it has kept its keys for this answer
		if c.member != nil {
			c.member.server.forgetClose(c)
		}
		c.unlink()
	case c.state == closing:
		c.closer.answered(now, c)
	case c.client != nil && c.persistent && (reason.Redial || reason.Cause == wire.CauseUnknownName):
		// The answer is sealed now, as the keys are about to be dropped.
		c.client.sendLater(c.link.seal(&wire.Item{Kind: wire.ItemClose, Data: answer.Append(nil)}))
		c.client.overloaded = reason.Cause == wire.CauseOverloaded
		if p.feature(attachFeature).(*attacher).refusedAgain() {
			c.client.retry(now)
		} else {
			c.client.reset(now, err)
		}
	case reason.Cause != wire.CauseAnswer:
		c.beginClosing(now, err, answer)
	default:
		c.finish(now, err)
	}
}
