package core

import (
	"time"

	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wire"
)

// keepaliveSlots is at how many moments of an interval an endpoint sends keepalives.
// With fewer, the bursts of a large server would overflow queues.
const keepaliveSlots = 250

// liveness follows whether the peer is there: it times keepalives, notices when the peer
// stops answering, and says when to give it up (§7.3).
type liveness struct {
	timers  transport.Timers
	silence silenceWatch
	status  Status

	unansweredAt time.Duration // when what we sent counts as unanswered
	// resumePeriod is for how long a silence only interrupts the connection, if that is
	// longer than the session's timeout.
	resumePeriod time.Duration
}

// livenessEvent is what [liveness.expire] asks of the connection.
type livenessEvent uint8

const (
	nothingDue livenessEvent = iota
	probePeer                // send something that the peer has to acknowledge
	peerTimedOut
)

func (l *liveness) start(now time.Duration, cfg transport.TimerConfig) {
	l.timers = transport.NewTimers(now, cfg)
	l.silence = silenceWatch{keepaliveGap: cfg.KeepaliveInterval}
	l.resumePeriod = 0
	l.status.Interrupted = false
}

// silenceTimeout is how long the peer may leave us unanswered before the connection
// counts as interrupted.
func silenceTimeout(pto time.Duration) time.Duration { return time.Second + 3*pto }

// awaitAnswer notes that a packet has left which the peer has to acknowledge.
func (l *liveness) awaitAnswer(now, pto time.Duration) {
	if l.unansweredAt == Never && !l.status.Interrupted {
		l.unansweredAt = now + silenceTimeout(pto)
	}
}

// heard notes an authentic packet.
func (l *liveness) heard(now time.Duration, p *transport.Packet) {
	l.silence.heard(p.Counter, p.Type == wire.TypeKeepalive, now-l.timers.LastReceived(), l.timers.KeepaliveInterval())
	l.timers.Received(now)
}

// interrupt notes that the peer has stopped answering.
func (l *liveness) interrupt() {
	l.unansweredAt = Never
	if !l.status.Interrupted {
		l.status.Interrupted = true
		l.status.Interruptions++
	}
}

func (l *liveness) resume() {
	l.status.Interrupted = false
	l.status.Resumes++
}

// timeoutAt returns when the peer's silence ends the connection, or first interrupts one
// that can be resumed.
func (l *liveness) timeoutAt() time.Duration {
	if !l.status.Interrupted {
		return l.timers.TimeoutAt()
	}
	return max(l.timers.TimeoutAt(), after(l.timers.LastReceived(), l.resumePeriod))
}

// probeAt returns when the peer's silence calls for a probe.
func (l *liveness) probeAt(pto time.Duration) time.Duration {
	if l.status.Interrupted || l.unansweredAt != Never {
		return Never
	}
	return l.silence.deadline(l.timers.LastReceived(), pto)
}

func (l *liveness) deadline() time.Duration { return min(l.timeoutAt(), l.unansweredAt) }

// expire runs the timers that are due. mayProbe is false while the peer's address may be forged.
func (l *liveness) expire(now time.Duration, mayProbe bool, pto time.Duration) livenessEvent {
	if now >= l.timeoutAt() {
		if now-l.timers.LastReceived() >= l.resumePeriod {
			return peerTimedOut
		}
		l.interrupt()
	}
	if now >= l.unansweredAt {
		l.interrupt()
	}
	if !mayProbe || now < l.probeAt(pto) {
		return nothingDue
	}
	l.silence.probing()
	// With a short keepalive interval, a restart is still noticed within two of them.
	l.unansweredAt = now + min(time.Second, l.timers.KeepaliveInterval()/4) + 3*pto
	return probePeer
}

// keepaliveAt returns when a keepalive is due in a session that the peer has used. configured
// is our own interval, which the peer's timeout may have shortened.
func (l *liveness) keepaliveAt(configured time.Duration) time.Duration {
	at := l.timers.KeepaliveAt()
	if at == Never {
		return Never
	}
	// A peer that asked for a quick pace keeps it up itself. If it falls silent, we slow to our own.
	interval := l.timers.KeepaliveInterval()
	sent := at - interval
	interval = max(interval, min((sent-l.timers.LastReceived())/8, configured))
	// Keepalives leave a little early, on a grid, so that idle connections share their wake-ups.
	at = after(sent, interval)
	return at - at%max(interval/keepaliveSlots, 1)
}
