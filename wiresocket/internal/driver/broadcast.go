package driver

import (
	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/wire"
)

// TrySendGathered is [Conn.TrySend], but leaves the packets in g, to share a system call
// with those of other connections.
func (c *Conn) TrySendGathered(g *drive.Gather, ch *channel.Channel, e wire.Event) error {
	if c.outOfTurn(ch, &e) {
		return channel.ErrWouldBlock
	}
	_, err := c.queue(ch, e, false)
	if err != nil || c.sender.Busy() {
		c.afterQueueing(ch, len(e.Payload), err == nil)
		return err
	}
	switch pull, earlier := c.Core.Poll(); {
	case pull:
		g.Run(&c.sender, c.endpoint.now())
	case earlier:
		c.sender.Arm()
	}
	return nil
}
