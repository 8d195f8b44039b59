package core

import (
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// FeatureECN says that an end reports the ECN marks that it receives.
const FeatureECN Features = 1

// An ecnCounter counts the marks of the peer's packets and reports them beside each ACK
// (RFC 9000 §13.4.1). It passes the peer's counts to the engine, which marks our packets.
type ecnCounter struct {
	untracked
	conn   *Conn
	counts wire.ECNCounts
}

func newECNCounter(c *Conn) feature { return &ecnCounter{conn: c} }

// countECN counts the mark of a packet that is going to be acknowledged.
func (p *extendedProfile) countECN(ecn batchio.ECN) {
	if ecn == batchio.NotECT || p.conn.features&FeatureECN == 0 {
		return
	}
	counts := &p.feature(ecnFeature).(*ecnCounter).counts
	switch ecn {
	case batchio.ECT0:
		counts.ECT0++
	case batchio.ECT1:
		counts.ECT1++
	default:
		counts.CE++
	}
}

// item returns the counts as an item whose data is in space, and whether there are any.
func (e *ecnCounter) item(space []byte) (wire.Item, bool) {
	return wire.Item{Kind: wire.ItemECN, Data: e.counts.Append(space[:0])}, e.counts != wire.ECNCounts{}
}

// appendECN appends the counts to a frame that the engine does not build, if they fit its capacity.
func (p *extendedProfile) appendECN(frame []byte) []byte {
	e, ok := p.started(ecnFeature).(*ecnCounter)
	if !ok {
		return frame
	}
	// The ACK matters more than its counts.
	const leastAck = 32
	it, counted := e.item(nil)
	if !counted || len(it.Append(nil))+leastAck > cap(frame)-len(frame) {
		return frame
	}
	return it.Append(frame)
}

func (*ecnCounter) Next(time.Duration) (reliability.Class, time.Duration) {
	return reliability.ClassNone, Never
}

// Fill writes the counts ahead of an ACK. They elicit none, and are not worth a packet alone.
func (e *ecnCounter) Fill(_ time.Duration, b *reliability.Builder) {
	if !b.WantsAck {
		return
	}
	var space [wire.MaxECNCountsSize]byte
	before := len(b.Bytes())
	it, counted := e.item(space[:])
	if counted && channel.AppendItem(b, &it) {
		b.Optional += len(b.Bytes()) - before
	}
}

func (e *ecnCounter) receive(_ time.Duration, _ *arrival, it *wire.Item) error {
	counts, err := wire.ParseECNCounts(it.Data)
	if err == nil {
		e.conn.engine.ReportECN(reliability.ECNCounts(counts))
	}
	return err
}
