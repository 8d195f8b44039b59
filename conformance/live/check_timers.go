package live

import (
	"fmt"
	"time"

	"github.com/wiresocket-go/stack/wire"
)

// The defaults of §7.3 and §11.6.
const (
	keepaliveInterval = 10 * time.Second
	sessionTimeout    = 180 * time.Second
	rekeyAfterTime    = 180 * time.Second
	maxRTO            = 30 * time.Second
)

// timerSlack is how late a peer's timer may be. It covers one that is polled at each keepalive.
const timerSlack = keepaliveInterval + 2*time.Second

func never() bool { return false }

// watch is await for long waits. Every 5 s it sends a keepalive on the given sessions, and
// the ACKs of all channels that do not withhold their own.
func (r *harness) watch(limit time.Duration, done func() bool, alive ...*session) bool {
	for end := time.Now().Add(limit); time.Now().Before(end); {
		if r.awaitEvery(time.Second, min(keepaliveInterval/2, time.Until(end)), done) {
			return true
		}
		for _, s := range alive {
			s.send(s.seal(wire.TypeKeepalive, nil))
			s.sendAcks()
		}
	}
	return false
}

// echoes reports whether the peer still answers on the session.
func (s *session) echoes(limit time.Duration) bool {
	s.send(s.data(wire.Frame{Channel: 1}, s.harness.event(16)))
	return s.harness.await(limit, func() bool { return len(s.inbox[1]) > 0 })
}

// backoff asks for less than the doubling of §11.6, so that a peer may follow its round trip.
func backoff(r *harness) {
	const limit = 20 * time.Second
	s := r.connect()
	channel := s.reliable()
	s.withholdAcks = true
	s.reliableState(channel).withholdAcks = true
	s.echo("the original", channel, r.event(16))
	grown := func() bool {
		copies := s.copies(channel, 1)
		n := len(copies)
		return n > 2 && copies[n-1].when.Sub(copies[n-2].when) >= max(3*copies[1].when.Sub(copies[0].when), 3*baseRTO)
	}
	ok := r.watch(limit, grown, s)
	need(ok, "the pause between retransmissions did not grow, over %d of them in %v", len(s.copies(channel, 1))-1, limit)
}

func keepalive(r *harness) {
	const limit = keepaliveInterval + timerSlack
	s := r.connect()
	for _, since := range []string{"the last event", "the one before"} {
		before, start := s.keepalives, time.Now()
		need(r.watch(limit, func() bool { return s.keepalives > before }, s), "no keepalive came within %v of %s", limit, since)
		r.note = fmt.Sprintf("after %.1f s", time.Since(start).Seconds())
	}
}

// A longWait holds what was seen in the three minutes that several checks share.
type longWait struct {
	lastCopy   time.Duration // when an unacknowledged frame was last sent
	gaveUp     bool
	idleEchoes bool // a server's session outlived our silence
	keptEchoes bool // a server's session lived on our keepalives
}

// waitLong waits at its first call. A client's one session serves only to see it give up.
func (r *harness) waitLong() *longWait {
	if r.longWait != nil {
		return r.longWait
	}
	s := r.connect()
	l, start := s.reliableState(s.reliable()), time.Now()
	l.withholdAcks = true
	s.withholdAcks = true // prompt ACKs on other channels may restart the peer's backoff at each round trip
	s.echo("the original", l.channel, r.event(16))
	var w longWait
	gaveUp := func() bool {
		w.lastCopy = l.lastArrival.Sub(start)
		return time.Since(start) > w.lastCopy+maxRTO+2*time.Second
	}
	if r.remoteClient != nil {
		r.watch(sessionTimeout+timerSlack, never, s)
	} else {
		idle, kept := r.connect(), r.connect()
		idle.withholdAcks = true
		r.watch(sessionTimeout+timerSlack, never, s, kept)
		w.idleEchoes = idle.echoes(quietPeriod)
		w.keptEchoes = kept.echoes(replyTimeout)
	}
	w.gaveUp = gaveUp()
	r.longWait = &w
	return r.longWait
}

func giveUp(r *harness) {
	w := r.waitLong()
	need(w.gaveUp, "an unacknowledged frame was still being sent after %.0f s", w.lastCopy.Seconds())
	r.note = fmt.Sprintf("last sent after %.0f s", w.lastCopy.Seconds())
}

func keptAlive(r *harness) {
	need(r.waitLong().keptEchoes, "a session on which we sent only keepalives ended within %v", sessionTimeout+timerSlack)
}

func idleTimeout(r *harness) {
	const complaint = "the session still echoes after %v of silence"
	c := r.remoteClient
	if c == nil {
		need(!r.waitLong().idleEchoes, complaint, sessionTimeout+timerSlack)
		return
	}
	s := r.connect()
	s.withholdAcks = true
	r.watch(sessionTimeout+timerSlack, func() bool { return s.closed })
	need(!s.echoes(quietPeriod), complaint, sessionTimeout+timerSlack)
	c.timedOut = true
}

// rekey keeps events moving, since a client need not replace keys that it does not use.
func rekey(r *harness) {
	c := r.remoteClient
	s := c.established // which the client may have disconnected already, in order to rekey
	if s == nil {
		s = r.connect()
	}
	dialled := func() bool {
		c.consumeInits()
		return len(c.inits) > c.initsBefore
	}
	end := time.Now().Add(max(rekeyAfterTime-time.Since(c.since), 0) + timerSlack)
	for !r.watch(keepaliveInterval/2, dialled) {
		need(time.Now().Before(end), "no new init came in a session of %.0f s", time.Since(c.since).Seconds())
		s.send(s.data(wire.Frame{Channel: 1}, r.event(16)))
	}
	age := time.Since(c.since)
	c.replaceSession()
	r.connect()
	r.note = fmt.Sprintf("within %.0f s", age.Seconds())
}
