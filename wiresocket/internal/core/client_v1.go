package core

import "time"

// A v1 server holds back until it has an authentic packet, and answers no
// keepalive. So a client sends a few, until a frame is acknowledged. That the server
// speaks shows nothing: it may do so first.
const (
	maxGreetings  = 3
	firstGreeting = 250 * time.Millisecond
)

func (cl *client) greeted(now time.Duration) {
	if now < cl.greetAt {
		return
	}
	cl.greetAt = now + firstGreeting<<(2*cl.greetings)
	if cl.greetings++; cl.greetings == maxGreetings {
		cl.greetAt = Never
	}
}

func (c *Conn) runV1Client(now time.Duration, out *Output) {
	c.watchSuspend(now)
	if cl := c.client; c.persistent && (now >= c.timers.RekeyAt() || c.keys.current.NeedsRekey()) {
		// v1 can rekey (§7.3) only as a new connection. So let the old one run dry,
		// and give the replies to what we sent a moment to come.
		if cl.undrained {
			cl.dataAt = now
		}
		overdue := max(0, now-c.timers.RekeyAt())
		quiet := now-cl.dataAt >= 3*c.path.PTO() || overdue >= c.patience()
		if cl.drainAt, cl.undrained = now+c.path.PTO(), !c.Mux.Drain(); cl.undrained {
			cl.drainAt += min(overdue/8, time.Second) // a stall can last, and the ACK that ends it wakes us
		} else if quiet {
			c.sendDisconnect(now, out)
			c.Mux.Rejoin()
			c.counts.Rekeys++
			c.status.Resets++
			cl.redials = 0
			c.redial(now)
		}
	}
}

// watchSuspend notices that the server has surely timed us out while this machine
// slept and its timers stood still. A step of the wall clock looks the same, so it
// pings first. On silence a persistent client handshakes; any other cannot, and ends.
func (c *Conn) watchSuspend(now time.Duration) {
	cl, zero := c.client, c.endpoint.wall().Round(0).Add(-now)
	switch {
	case cl.wallZero.IsZero() || !c.status.Interrupted && c.timers.LastReceived() > cl.wallAt:
		cl.wallZero, cl.wallAt, cl.woken = zero, now, false
	case zero.Sub(cl.wallZero) <= c.cfg.Timers.SessionTimeout:
	case c.status.Interrupted && !c.persistent:
		c.Fail(now, c.timeout("the server has been silent since this machine was suspended"))
	case !cl.woken:
		cl.woken = true
		c.Mux.Ping()
	}
}
