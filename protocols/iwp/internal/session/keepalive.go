package session

import (
	"math"
	"time"

	"github.com/wiresocket-go/stack/protocols/iwp/internal/inner"
)

const (
	idleAfter = 5 * time.Second
	// DeadAfter is the silence that ends a session.
	DeadAfter = 25 * time.Second
)

type keepalive struct {
	heardAt  time.Duration // when the last valid packet came
	at       time.Duration // when to send a k although the peer is not silent
	sentAt   time.Duration
	attempts int // since the last l
}

func (k *keepalive) due() time.Duration {
	if k.attempts > 0 {
		return k.at
	}
	return min(k.at, k.heardAt+idleAfter)
}

func (k *keepalive) deadline() time.Duration { return min(k.due(), k.heardAt+DeadAfter) }

// Confirmed reports whether the peer has shown that it has the keys. Any packet will
// do: a message may overtake the first l, and is acknowledged all the same.
func (s *Session) Confirmed() bool { return s.stats.PacketsReceived > 0 }

func (s *Session) expireKeepalive(now time.Duration) {
	k := &s.keepalive
	switch {
	case now >= k.heardAt+DeadAfter:
		s.End(s.WithSendError(ErrTimeout))
	case now >= k.due():
		s.engine.Packetizer().Trim() // an idle session keeps no record of its last burst
		s.repeat(s.keepaliveMessage(now, k.attempts))
		k.attempts++
		k.sentAt = now
		k.at = now + s.rto()
	}
}

func (s *Session) keepaliveMessage(now time.Duration, attempt int) []byte {
	return inner.Keepalive{
		Attempt: uint16(min(attempt, math.MaxUint16)), TimeoutMillis: uint16(s.rto().Milliseconds()),
		Limit: uint64(s.rateCap()), Use: uint64(s.rates.received.rate(now)), Time: s.wall(now),
	}.Append(nil, inner.CmdKeepalive)
}

func (s *Session) onKeepalive(now time.Duration) error {
	return s.queue(inner.Keepalive{
		Limit: uint64(s.cfg.ReceiveLimit), Use: uint64(s.rates.sent.rate(now)), Time: s.wall(now),
	}.Append(nil, inner.CmdKeepaliveAck))
}

func (s *Session) onKeepaliveAck(now time.Duration, l inner.Keepalive) {
	k := &s.keepalive
	if k.attempts == 1 { // an l does not say which k it answers
		s.reportAcks()
		s.engine.Path().SampleRTT(now, now-k.sentAt)
	}
	if k.attempts > 0 { // the peer is there, so an outage's backoff is over
		s.endBackoff(now)
		s.poll.timeouts = 0
		k.attempts = 0
		k.at = never
	}
	s.rates.peerLimit = int64(min(l.Limit, math.MaxInt64))
	s.applyRateCap()
}

func (s *Session) wall(now time.Duration) int64 { return s.cfg.Epoch.Add(now).UnixMilli() }
