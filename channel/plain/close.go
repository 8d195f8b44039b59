package plain

import (
	"time"

	"github.com/wiresocket-go/stack/channel/internal/state"
	"github.com/wiresocket-go/stack/wire"
)

// An unsequenced close makes the peer number its frames from 1 again, at a moment
// that we cannot see. A frame that crossed or overtook it would make a later one
// pass for a duplicate, which is acknowledged and dropped. So the channel neither
// sends nor takes sequenced frames until two round trips, and this, have passed.
const quietSlack = 50 * time.Millisecond

func (c *framing) quiet() bool {
	return c.Out.Unreliable.Head < c.Out.EvictEnd || c.link.Now < c.quietUntil
}

func (c *framing) beginQuiet() {
	l := c.link
	c.quietUntil = l.Now + 2*l.Conditions().RTT + quietSlack
	l.probeAt = min(l.probeAt, c.quietUntil)
}

// evict handles an unsequenced close: the peer has forgotten the channel (§10.1),
// and whatever comes next opens it anew, from sequence number 1.
func (c *framing) evict() {
	if c.Retired != nil {
		return
	}
	_ = c.Abandon(state.ErrClosedByPeer) // Flush or Close reports it
	c.reset()
	c.link.Owing.Remove(c.ID)
	c.Start()
	if c.In.Closes < 2 || c.In.Stream.Size() < c.Window() {
		c.deliver(wire.Event{Type: wire.CloseEvent})
		_ = c.Scan(c.In.End) // we wrote the event, so it is valid
	}
}
