package core

import (
	"time"

	"github.com/wiresocket-go/stack/channel/plain"
	"github.com/wiresocket-go/stack/wire"
)

// A v1 server holds back until it has an authentic packet, and answers no keepalive. So a
// client sends a few, until a frame is acknowledged. That the server speaks shows nothing,
// since it may do so first.
const (
	maxGreetings  = 3
	firstGreeting = 250 * time.Millisecond
)

// plainClient is what only the client has to do in plain v1.
type plainClient struct {
	profile *plainProfile

	greetAt   time.Duration // when to show the server that we have its response
	greetings int

	dataAt    time.Duration // when an event last came
	rekeyAt   time.Duration // when to see to the rekey next
	undrained bool          // the rekey was still waiting for ACKs at the last look

	wallZero time.Time // the wall time of timer time 0, as last seen
	wallAt   time.Duration
	woken    bool // the wall clock has leapt since, and the server has been pinged
}

func newPlainClient(now time.Duration, p *plainProfile) *plainClient {
	pc := &plainClient{profile: p, greetAt: now, rekeyAt: Never}
	if p.conn.persistent {
		pc.rekeyAt = p.conn.liveness.timers.RekeyAt()
	}
	return pc
}

func (pc *plainClient) deadline() time.Duration {
	if !pc.profile.conn.link.canSend() {
		return pc.rekeyAt
	}
	return min(pc.greetAt, pc.rekeyAt)
}

func (pc *plainClient) received(now time.Duration, r *plain.Receipt) {
	if len(r.Acked) > 0 {
		pc.greetAt = Never
	}
	if r.Data {
		pc.dataAt = now
	}
}

func (pc *plainClient) runTimers(now time.Duration) {
	c := pc.profile.conn
	pc.watchSuspend(now)
	if c.state == open && c.persistent && (now >= c.liveness.timers.RekeyAt() || c.link.keys.Current().NeedsRekey()) {
		pc.rekey(now)
	}
	if c.state != open {
		return
	}
	pc.greet(now)
	// The server would take a second handshake for a second connection.
	c.client.wantHandshake(now, c.persistent && c.liveness.status.Interrupted)
	if now >= c.client.dialer.deadline() {
		c.engine.Ping() // if the session lives, its answer calls the handshake off
	}
}

func (pc *plainClient) greet(now time.Duration) {
	if now < pc.greetAt || !pc.profile.conn.link.sendEmpty(wire.TypeKeepalive) {
		return
	}
	pc.greetAt = now + firstGreeting<<(2*pc.greetings)
	pc.greetings++
	if pc.greetings == maxGreetings {
		pc.greetAt = Never
	}
}

// rekey replaces the keys (§7.3), which v1 can do only with a new connection. So it lets the
// old one run dry, and gives the replies to what we sent a moment to come.
func (pc *plainClient) rekey(now time.Duration) {
	c := pc.profile.conn
	if pc.undrained {
		pc.dataAt = now
	}
	overdue := max(0, now-c.liveness.timers.RekeyAt())
	quiet := now-pc.dataAt >= 3*c.pto() || overdue >= silenceTimeout(c.pto())
	pc.rekeyAt = now + c.pto()
	pc.undrained = !pc.profile.frames.Drain()
	if pc.undrained {
		pc.rekeyAt += min(overdue/8, time.Second) // a stall can last, and the ACK that ends it wakes us
		return
	}
	if quiet {
		pc.profile.sendClose(now, nil)
		c.Channels.Reset(nil)
		c.link.counts.Rekeys++
		c.liveness.status.Resets++
		c.client.redials = 0
		c.client.redial(now)
	}
}

// watchSuspend notices that the server has surely timed us out while this machine
// slept and its timers stood still. A step of the wall clock looks the same, so it
// pings first. On silence a persistent client handshakes; any other cannot, and ends.
func (pc *plainClient) watchSuspend(now time.Duration) {
	c := pc.profile.conn
	zero, interrupted := c.endpoint.wall().Round(0).Add(-now), c.liveness.status.Interrupted
	switch {
	case pc.wallZero.IsZero() || !interrupted && c.liveness.timers.LastReceived() > pc.wallAt:
		pc.wallZero = zero
		pc.wallAt = now
		pc.woken = false
	case zero.Sub(pc.wallZero) <= c.cfg.Timers.SessionTimeout:
	case interrupted && !c.persistent:
		c.Fail(now, c.timeout("the server has been silent since this machine was suspended"))
	case !pc.woken:
		pc.woken = true
		c.engine.Ping()
	}
}
