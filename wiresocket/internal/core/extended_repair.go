package core

import (
	"time"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

const (
	// FeatureRealTime says that an end takes numbered events.
	FeatureRealTime Features = 4
	// FeatureRepair says that it rebuilds lost packets from repair symbols.
	FeatureRepair Features = 8
)

// capabilities returns what the channels may use.
func (f Features) capabilities() (c channel.Capabilities) {
	if f&FeatureRealTime != 0 {
		c |= channel.CanNumber
	}
	if f&FeatureRepair != 0 {
		c |= channel.CanRepair
	}
	return c
}

// A repairer is forward error correction in both directions. As a source it writes repair
// symbols, ahead of further data.
type repairer struct {
	repairSender
	receiver repairReceiver
}

func newRepairer(c *Conn) feature {
	r := new(repairer)
	r.init(c)
	r.receiver.conn = c
	return r
}

// StartRepair follows a channel's SetRepair. Until then a connection has no state for that.
func (c *Conn) StartRepair() {
	if c.state == open && !c.awaitsAdmission() && c.features&FeatureRepair != 0 && c.Channels.Ready(channel.Repairing) {
		c.profile.(*extendedProfile).feature(repairFeature)
	}
}

// repairer returns that feature if it has been made, or nil.
func (c *Conn) repairer() *repairer {
	p, ok := c.profile.(*extendedProfile)
	if !ok {
		return nil
	}
	r, _ := p.started(repairFeature).(*repairer)
	return r
}

func (r *repairer) Next(now time.Duration) (reliability.Class, time.Duration) {
	class, wake := r.repairSender.Next(now)
	return min(class, controlIf(len(r.receiver.untold) > 0)), min(wake, r.receiver.expire(now))
}

func (r *repairer) Fill(_ time.Duration, b *reliability.Builder) {
	if len(r.symbols) > 0 && b.Allows(reliability.ClassWindowed) {
		r.writeSymbol(b)
	} else {
		r.receiver.tell(b)
	}
}

func (r *repairer) receive(now time.Duration, a *arrival, it *wire.Item) error {
	switch it.Kind {
	case wire.ItemProtected:
		return r.receiver.addPacket(now, a)
	case wire.ItemRepair:
		return r.receiver.addSymbol(now, a, it.Data)
	default:
		r.repaired(it.Value)
		return nil
	}
}

// release frees the memory of a connection that has ended or been reset.
func (r *repairer) release() {
	r.repairSender.release()
	r.receiver.release()
}
