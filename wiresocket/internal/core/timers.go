package core

import (
	"fmt"
	"math"
	"time"

	"github.com/wiresocket-go/stack/reliability"
)

// Deadline returns when to call [Conn.Pull] if nothing happens before.
func (c *Conn) Deadline() time.Duration {
	at := Never
	switch c.state {
	case attaching:
		return c.timeoutAt()
	case closing:
		return c.pendingClose.next
	case closed:
		return Never
	case open:
		at = min(c.timeoutAt(), c.keysExpireAt(), c.keys.deadline(), c.silentAt, c.Mux.Deadline(), c.fragments.deadline(), c.route.deadline())
		if !c.muted {
			at = min(at, c.path.Deadline(), c.sendAt, c.acks.Deadline(), c.keepaliveAt(), c.keys.askAt, c.silenceProbeAt())
		}
	}
	if c.drain != nil {
		at = min(at, c.drain.checkAt)
	}
	if c.client != nil {
		at = min(at, c.clientDeadline())
	}
	return at
}

// attachTimeout is how long a server keeps a session that names no connection.
const attachTimeout = 15 * time.Second

// timeoutAt returns when the peer's silence ends the connection (§7.3) or, on a
// persistent client, has it dial again.
func (c *Conn) timeoutAt() time.Duration {
	switch {
	case c.state == attaching:
		return c.member.created + attachTimeout
	case !c.persistent || !c.extended || !c.status.Interrupted:
		return c.timers.TimeoutAt()
	case c.member != nil:
		return max(c.timers.TimeoutAt(), after(c.timers.LastReceived(), c.cfg.ResumePeriod))
	default:
		return Never
	}
}

func (c *Conn) runTimers(now time.Duration) {
	if now >= c.timeoutAt() {
		c.timedOut(now)
	}
	if c.state == open && c.extended && c.keys.current.nearLimit() {
		c.dataMoved(now) // whatever has used the keys up, they are due
	}
	if c.state == open && !c.keys.expired && (now >= c.keysExpireAt() || !c.extended && c.keys.current.Exhausted()) {
		c.expireKeys(now)
	}
	if c.state != open {
		return
	}
	if len(c.keys.old) > 0 {
		c.keys.sweep(c.endpoint, now)
	}
	if now >= c.fragments.deadline() {
		c.fragments.made.Expire(now)
	}
	if now >= c.silentAt {
		c.interrupt()
	}
	if now >= c.silenceProbeAt() {
		c.probeSilence(now)
	}
	c.expireValidation(now)
	if now >= c.path.Deadline() && c.path.Expire(now, &c.Mux) {
		c.probe()
	}
	c.watchPacketSize(now)
}

func (c *Conn) timedOut(now time.Duration) {
	silence := now - c.timers.LastReceived()
	err := c.timeout(fmt.Sprintf("nothing heard from the peer for %v", silence.Round(time.Millisecond)))
	switch {
	case c.state == attaching:
		c.finish(now, err)
	case c.persistent && !c.extended:
		c.reset(now, err)
	case c.persistent && !c.status.Interrupted && (c.client != nil || silence < c.cfg.ResumePeriod):
		c.interrupt()
	default:
		c.Fail(now, err)
	}
}

// probe makes sure that a probe timeout draws an answer (RFC 9002 §6.2.4).
func (c *Conn) probe() {
	resending := c.Mux.Probe()
	suspect := c.path.Probes() > 1 || c.path.BlackHole() > 0
	switch {
	case c.extended && !resending && c.status.Interrupted && c.member != nil:
		// Only pings are in flight, and a client that comes back speaks first.
		c.path.Forget(reliability.Range{End: math.MaxUint64})
	case c.extended:
		c.pingDue = !resending || suspect
	case !resending:
		// A v1 ACK is of frames, and none waits for one.
		c.path.Forget(reliability.Range{End: math.MaxUint64})
		c.silentAt = Never
	case suspect || !c.route.proven():
		c.Mux.Ping()
	}
}

// interrupt notes that the peer has fallen silent. A client then handshakes.
func (c *Conn) interrupt() {
	if c.silentAt = Never; !c.status.Interrupted {
		c.status.Interrupted = true
		c.status.Interruptions++
	}
}

func (c *Conn) resume(now time.Duration) {
	c.status.Interrupted = false
	c.status.Resumes++
	c.path.Resume(now, &c.Mux)
}

// Large packets must vanish for this many round trips, and this long, while small
// ones arrive. Chance does not do that even at 50% loss.
const (
	blackHoleRounds = 10
	blackHoleTime   = 2 * time.Second
	// A v1 frame is lost with any of its fragments, until their pace suits the path.
	blackHoleRoundsV1 = 22
	// maxSizeProbes is how many full-sized pings must vanish too.
	maxSizeProbes = 6
)

// A blackHoleWatch exists while large packets vanish and small ones arrive.
type blackHoleWatch struct {
	since   time.Duration
	probeAt time.Duration // when the last full-sized ping counts as lost
	probes  int           // how many have been sent
	pad     bool          // the next ping is one
}

// watchPacketSize ends a connection that would look alive and move nothing.
func (c *Conn) watchPacketSize(now time.Duration) {
	rounds := c.path.BlackHole()
	if rounds == 0 || c.Mux.Stalled() {
		c.blackHole = nil
		return
	}
	if c.blackHole == nil {
		c.blackHole = &blackHoleWatch{since: now}
	}
	w := c.blackHole
	enough := blackHoleRounds
	if !c.extended {
		enough = blackHoleRoundsV1
	}
	if rounds < enough || now-w.since < blackHoleTime+8*c.path.SmoothedRTT() || now < w.probeAt {
		return
	}
	if w.probes == maxSizeProbes {
		c.Fail(now, c.WithSendError(fmt.Errorf("%w (now %d)", ErrPacketSize, c.packetSize)))
		return
	}
	// A peer that has no room for the data also leaves just the large packets unacknowledged.
	// A padded ping needs no room, so only the path can stop it (RFC 8899 §4.1).
	w.probes++
	w.probeAt = now + c.path.PTO()
	w.pad = true
	c.pingDue = c.extended
	c.Mux.Ping()
}
