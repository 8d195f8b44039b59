package tomtp

import (
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/protocols/tomtp/internal/core"
)

// connDriver is a Conn as package drive sees it: a [drive.Core] and a [drive.Receiver].
type connDriver Conn

func (d *connDriver) Pump() *drive.Pump       { return &d.pump }
func (d *connDriver) Deadline() time.Duration { return d.core.Deadline() }

func (d *connDriver) Pull(now time.Duration, out *batchio.Batch) (more bool) {
	c := (*Conn)(d)
	c.core.NoteSendResult(c.pump.Err())
	more = c.core.Pull(now, out)
	if c.core.Done() && out.Len() == 0 {
		c.end()
	}
	c.wake()
	return more || c.core.Err() != nil && out.Len() > 0 // to learn when the socket has the last packets
}

func (d *connDriver) Receive(now time.Duration, datagram *batchio.Message) {
	d.core.Receive(now, routeOf(datagram), datagram.Data)
}

func routeOf(m *batchio.Message) core.Route { return core.Route{Addr: m.Addr, Local: m.Local} }

// Wake follows the arrival of packets.
func (d *connDriver) Wake() {
	c := (*Conn)(d)
	if c.listener != nil && !c.established && c.core.Acceptable() {
		c.established = c.core.Established()
		c.listener.offer(c)
	}
	c.wake()
}

// wake wakes the first call of each queue that can go on. Each passes that on to the next.
func (c *Conn) wake() {
	if c.core.Err() != nil {
		c.pump.Expedite() // the close does not wait for a socket that is behind
	}
	c.changed.Wake()
	if c.core.HasStream() {
		c.incoming.WakeFirst()
	}
	stillBlocked := c.blocked[:0]
	for _, s := range c.blocked {
		s.listed = s.readable.Waiting() || s.writable.Waiting()
		if s.listed {
			s.wake()
			stillBlocked = append(stillBlocked, s)
		}
	}
	clear(c.blocked[len(stillBlocked):])
	c.blocked = stillBlocked
}

// end frees what a connection holds once it has nothing more to send.
func (c *Conn) end() {
	if c.ended {
		return
	}
	c.ended = true
	c.pump.Stop()
	if c.listener != nil {
		c.listener.remove(c)
	} else {
		_ = c.socket.Close() // it first sends what is queued, and nothing could be done about a failure
	}
	if c.log != nil {
		c.log.Debug("connection ended", "peer", c.core.RemoteAddr(), "why", c.core.Err())
	}
}

// kill ends the connection without telling the peer. It takes the lock.
func (c *Conn) kill(why error) {
	c.pump.Lock()
	defer c.pump.Unlock()
	c.core.Kill(why)
	c.end()
	c.wake()
}
