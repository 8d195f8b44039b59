package core

import (
	"fmt"
	"time"

	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// attachTimeout is how long a server keeps a session that belongs to no connection.
const attachTimeout = 15 * time.Second

// Pull runs the timers that are due and writes what can be sent now. If it
// reports more, send those datagrams and call it again.
func (c *Conn) Pull(now time.Duration, out *Output) (more bool) {
	c.link.out = out
	now = max(now, c.sources.now) // see SetTime
	c.sources.now = now
	if c.member != nil && c.state != closed { // a client needs the response to read our close, too
		c.member.response.send(now, &c.link)
	}
	if c.state == attaching && now >= c.member.created+attachTimeout {
		c.finish(now, c.timeout("the client has not used its session: it is gone, or has another pre-shared key"))
	}
	if c.state == attaching {
		c.serverExchange().run(now, c)
	}
	if c.state == open {
		c.runTimers(now)
	}
	if c.client != nil {
		c.client.run(now)
	}
	c.closer.runDrain(now, c)
	switch c.state {
	case open:
		more = c.send(now)
	case dialling:
		c.Channels.Next(now) // events expire meanwhile
	default:
	}
	c.closer.runDrain(now, c) // the last unreliable events may have just left
	if c.state == closing {
		c.closer.sendClose(now, c)
	}
	c.memory.update(now, c)
	c.link.out = nil
	c.more = more
	return more
}

func (c *Conn) runTimers(now time.Duration) {
	switch c.liveness.expire(now, c.link.keys.State().Confirmed || c.client != nil, c.pto()) {
	case peerTimedOut:
		silence := now - c.liveness.timers.LastReceived()
		c.lose(now, c.timeout(fmt.Sprintf("nothing heard from the peer for %v", silence.Round(time.Millisecond))))
		return
	case probePeer:
		c.engine.Ping()
	case nothingDue:
	}
	c.fragments.expire(now)
	if c.link.route.Expire(now) {
		c.link.counts.Moves++
		c.engine.PathChanged(now, reliability.PathOutage)
	}
	c.profile.runTimers(now)
}

// send has the engine send what it may, and sends a keepalive if nothing has left for long.
func (c *Conn) send(now time.Duration) (more bool) {
	if c.memory.owesKeepalive(now, c) {
		c.link.sendEmpty(wire.TypeKeepalive)
	}
	more = c.engine.Send(now, &c.link)
	if c.followPacketSize(now) {
		more = true
	}
	if c.state != open {
		return false
	}
	sent := c.link.sent
	c.link.sent = sentKinds{}
	if sent.data {
		c.link.keys.Use(now, false)
	}
	if sent.ackEliciting {
		c.liveness.awaitAnswer(now, c.pto())
	}
	if sent.anything {
		c.liveness.timers.Sent(now)
	} else if now >= c.keepaliveAt() && c.link.sendEmpty(wire.TypeKeepalive) {
		c.link.sent = sentKinds{}
		c.liveness.timers.Sent(now)
		c.link.keys.Current().Trim()
		c.Channels.Memory().Trim()
		c.engine.Packetizer().Trim()
		c.memory.trim(now, c)
	}
	return more
}

// keepaliveAt returns when a keepalive is due (§4.6).
func (c *Conn) keepaliveAt() time.Duration {
	switch {
	case c.link.keys.State().Confirmed:
		return c.liveness.keepaliveAt(c.cfg.Timers.KeepaliveInterval)
	case c.client != nil:
		return c.liveness.timers.KeepaliveAt()
	default:
		return Never // the address of the init may be forged
	}
}

// Poll is for after the application has tried to queue an event. It reports whether a Pull
// would make use of that. If not, an ACK or the deadline is going to call for one, and
// earlier says that the deadline has moved forward.
func (c *Conn) Poll() (pull, earlier bool) {
	if c.state != open {
		return false, c.state == dialling
	}
	class, wake := c.engine.Packetizer().Next(c.sources.now)
	return class < c.engine.HeldBack(), wake < c.sources.wake
}

// SetTime is for before the application queues an event that has an age limit.
func (c *Conn) SetTime(now time.Duration) {
	c.sources.now = max(c.sources.now, now)
	c.Channels.SetTime(c.sources.now)
}

// Deadline returns when to call [Conn.Pull] if nothing happens before.
func (c *Conn) Deadline() time.Duration {
	at := Never
	switch c.state {
	case attaching:
		return c.member.created + attachTimeout
	case closing:
		return c.closer.deadline()
	case closed:
		return Never
	case open:
		_, c.sources.wake = c.engine.Packetizer().Next(c.sources.now)
		at = min(c.liveness.deadline(), c.profile.deadline(), c.fragments.deadline(), c.link.route.Deadline())
		if c.link.canSend() {
			at = min(at, c.sources.wake, c.keepaliveAt())
			if !c.more { // or a driver that waits for its socket would take the data for a timer
				at = min(at, c.engine.Deadline())
			}
			if c.link.keys.State().Confirmed || c.client != nil {
				at = min(at, c.liveness.probeAt(c.pto()))
			}
		} else {
			_, wake := c.Channels.Next(c.sources.now)
			at = min(at, wake)
		}
	case dialling:
		_, at = c.Channels.Next(c.sources.now)
	}
	if c.client != nil {
		at = min(at, c.client.deadline())
	}
	return min(at, c.closer.deadline())
}
