// The race detector makes sync.Pool drop items at random.
//go:build !race

package reliability

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

type deaf struct{}

func (deaf) Acked(Range) {}
func (deaf) Lost(Range)  {}

// pathLoad sends a batch for each call, and acknowledges the one from lag calls
// before. If lossy, that batch's first packet is left out.
func pathLoad(batch, lag uint64, lossy bool) func() {
	var p Path
	var log AckLog
	var timer AckTimer
	var now time.Duration
	var next uint64
	ranges := make([]Range, 0, maxAckRanges)
	p.Init(PathConfig{})
	return func() {
		p.Allowance(now)
		for range batch {
			p.Sent(now, Packet{Number: next, Size: fullSize})
			next++
		}
		now += 50 * time.Microsecond
		if next <= lag*batch {
			return
		}
		first := next - (lag+1)*batch
		for n := first; n < first+batch; n++ {
			if !lossy || n > first {
				log.Add(now, n)
			}
		}
		timer.Received(now, int(batch), false, ms, ms)
		timer.Sent(now)
		report, delay := log.Report(now, ranges, maxAckRanges)
		p.Ack(now, report, delay, deaf{})
		p.Expire(now, deaf{})
	}
}

// streamLoad moves 50 units for each call. If lossy, every other one comes late.
func streamLoad(lossy bool) func() {
	var s Sender
	var r Receiver
	deliver := func(units Range) {
		r.Add(units)
		s.Ack(units)
	}
	return func() {
		for i := range 50 {
			units := s.Take(1200)
			if lossy && i%2 == 0 {
				s.Lose(units)
			} else {
				deliver(units)
			}
		}
		for units, ok := s.NextLost(); ok; units, ok = s.NextLost() {
			s.Resend(units)
			deliver(units)
		}
	}
}

func loads() map[string]func() {
	return map[string]func(){
		"PingPong":         pathLoad(1, 0, false),
		"BatchOf50":        pathLoad(50, 0, false),
		"BatchOf50Long":    pathLoad(50, 200, false),
		"BatchOf50Lossy":   pathLoad(50, 200, true),
		"UnitsOf50":        streamLoad(false),
		"UnitsOf50Shuffle": streamLoad(true),
	}
}

func TestSteadyStateAllocatesNothing(t *testing.T) {
	for name, step := range loads() {
		for range 2000 {
			step()
		}
		assert.Zero(t, testing.AllocsPerRun(1000, step), name)
	}
}

func BenchmarkHotPaths(b *testing.B) {
	for name, step := range loads() {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				step()
			}
		})
	}
}
