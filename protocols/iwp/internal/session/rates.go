package session

import (
	"math"
	"time"

	"github.com/wiresocket-go/stack/protocols/iwp/internal/inner"
)

const (
	minAdvisedRate    = 16 << 10
	maxAdviceLifetime = time.Minute
	meterPeriod       = 250 * time.Millisecond
)

// rates are in bytes a second. A limit of zero is none.
type rates struct {
	sent, received meter
	peerLimit      int64 // from its last l
	advised        int64 // by c and d
	advisedUntil   time.Duration
}

func (r *rates) deadline() time.Duration {
	if r.advised == 0 {
		return never
	}
	return r.advisedUntil
}

// meter measures the recent rate.
type meter struct {
	since time.Duration
	bytes int64
	last  float64 // the rate of the period before
}

func (m *meter) add(now time.Duration, size int) {
	if elapsed := now - m.since; elapsed >= meterPeriod {
		*m = meter{since: now, last: float64(m.bytes) / elapsed.Seconds()}
	}
	m.bytes += int64(size)
}

func (m meter) rate(now time.Duration) int64 {
	m.add(now, 0)
	return int64(max(m.last, float64(m.bytes)/meterPeriod.Seconds()))
}

// Advise sends a c or a d.
func (s *Session) Advise(cmd byte, kibPerSecond uint16, lifetime time.Duration) error {
	millis := uint32(min(max(lifetime.Milliseconds(), 0), math.MaxUint32))
	return s.queue(inner.Advice{KiBPerSecond: kibPerSecond, LifetimeMillis: millis}.Append(nil, cmd))
}

func (s *Session) onAdvice(now time.Duration, cmd byte, a inner.Advice) {
	s.expireAdvice(now)
	r, step := &s.rates, int64(a.KiBPerSecond)<<10
	switch {
	case cmd == inner.CmdSpeedUp && r.advised == 0:
		return
	case cmd == inner.CmdSpeedUp:
		r.advised += step
	case r.advised == 0:
		r.advised = max(r.sent.rate(now)-step, minAdvisedRate)
	default:
		r.advised = max(r.advised-step, minAdvisedRate)
	}
	r.advisedUntil = now + min(time.Duration(a.LifetimeMillis)*time.Millisecond, maxAdviceLifetime)
	s.applyRateCap()
}

func (s *Session) expireAdvice(now time.Duration) {
	if now >= s.rates.deadline() {
		s.rates.advised = 0
		s.applyRateCap()
	}
}

// rateCap returns the lowest limit on sending, or zero.
func (s *Session) rateCap() (lowest int64) {
	for _, limit := range [...]int64{s.cfg.SendLimit, s.rates.peerLimit, s.rates.advised} {
		if limit > 0 && (lowest == 0 || limit < lowest) {
			lowest = limit
		}
	}
	return lowest
}

func (s *Session) applyRateCap() { s.engine.Path().SetRateCap(s.rateCap()) }
