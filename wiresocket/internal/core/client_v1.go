package core

import "time"

// A v1 server holds back until it has an authentic packet, and answers no
// keepalive. So a client sends a few, unless it hears from the server.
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
	switch cl := c.client; {
	case !c.persistent:
		c.watchSuspend(now)
	case now >= c.timers.RekeyAt() || c.keys.current.NeedsRekey():
		// v1 can rekey (§7.3) only as a new connection. So let the old one run dry,
		// and give the replies to what we sent a moment to come.
		quiet := now-cl.dataAt >= 3*c.path.PTO() || now-c.timers.RekeyAt() >= c.patience()
		if cl.drainAt = now + c.path.PTO(); !c.Mux.Drain() {
			cl.dataAt = now
		} else if quiet {
			c.sendDisconnect(now, out)
			c.Mux.Rejoin()
			c.counts.Rekeys++
			cl.redials = 0
			c.redial(now)
		}
	}
}

// watchSuspend ends a connection that the server has surely timed out while this
// machine slept and its timers stood still. It cannot handshake to find out. A
// step of the wall clock alone does nothing: the server must be silent too.
func (c *Conn) watchSuspend(now time.Duration) {
	cl := c.client
	if c.status.Interrupted && !cl.wallZero.IsZero() {
		if slept := c.endpoint.wall().Round(0).Sub(cl.wallZero) - now; slept > c.cfg.Timers.SessionTimeout {
			c.Fail(now, c.timeout("the server has been silent since this machine was suspended"))
		}
	} else if c.timers.LastReceived() > cl.wallAt+time.Second || cl.wallZero.IsZero() {
		cl.wallZero, cl.wallAt = c.endpoint.wall().Round(0).Add(-now), now
	}
}
