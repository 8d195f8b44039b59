package reliability

import (
	"math"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

// scripted is a Path with its own clock, that notes what it is told.
type scripted struct {
	Path
	now         time.Duration
	next        uint64
	acked, lost []Range
}

func newScripted() *scripted {
	s := new(scripted)
	s.Init(PathConfig{})
	s.SampleRTT(0, 40*ms)
	return s
}

func (s *scripted) Acked(r Range) { s.acked = append(s.acked, r) }
func (s *scripted) Lost(r Range)  { s.lost = append(s.lost, r) }

func (s *scripted) send(count, size int) Range {
	first := s.next
	for range count {
		s.Sent(s.now, Packet{Number: s.next, Size: size})
		s.next++
	}
	return Range{first, s.next}
}

func (s *scripted) ackAfter(d time.Duration, ranges ...Range) {
	s.now += d
	s.Ack(s.now, ranges, 0, s)
}

func (s *scripted) expire() bool {
	s.now = max(s.now, s.Deadline())
	return s.Expire(s.now, s)
}

func TestLossIsFoundByTime(t *testing.T) {
	s := newScripted()
	s.send(10, 1000)
	s.ackAfter(40*ms, Range{5, 10}, Range{0, 3})
	assert.Equal(t, []Range{{5, 10}, {0, 3}}, s.acked)
	assert.Equal(t, 45*ms, s.Deadline())
	assert.False(t, s.Expire(44*ms, s))
	assert.Empty(t, s.lost)

	assert.False(t, s.expire())
	assert.Equal(t, []Range{{3, 5}}, s.lost)
	assert.Zero(t, s.InFlight())
	assert.Equal(t, Never, s.Deadline())
	assert.True(t, s.Lossy(s.now+9*second))
	assert.False(t, s.Lossy(s.now+10*second))
}

func TestANeedlessResendWidensTheReorderingWindow(t *testing.T) {
	s := newScripted()
	s.send(2, 1000)
	s.ackAfter(40*ms, Range{1, 2})
	s.expire()
	s.ackAfter(15*ms, Range{0, 2})
	assert.EqualValues(t, 1, s.Stats().SpuriousLosses)

	sent := s.now
	s.send(2, 1000)
	s.ackAfter(40*ms, Range{3, 4})
	assert.Equal(t, sent+65*ms, s.Deadline())
}

func TestAnAmbiguousAckIsNotTimedAndKeepsTheBackoff(t *testing.T) {
	s := newScripted()
	s.send(1, 100)
	require.True(t, s.expire())
	s.Sent(s.now, Packet{Number: 1, Size: 100, Ambiguous: true})
	s.next++
	s.ackAfter(ms, Range{1, 2})
	assert.Equal(t, 40*ms, s.Stats().MinRTT)
	assert.Zero(t, s.Probes())
	s.now += second
	s.send(1, 100)
	assert.Equal(t, s.now+2*s.PTO(), s.Deadline())
}

func TestTheHandshakeSampleGivesWay(t *testing.T) {
	s := newScripted()
	s.ackAfter(ms, s.send(1, 100))
	s.SampleRTT(s.now, second)
	assert.Equal(t, ms, s.SmoothedRTT())
}

func TestProbesBackOffAndStayBounded(t *testing.T) {
	s := newScripted()
	window := s.Window()
	s.send(window/fullSize, fullSize)
	for i := range 1000 {
		_, open := s.Allowance(s.now)
		require.Zero(t, open)
		before := s.now
		require.True(t, s.expire())
		if i > 0 {
			require.Equal(t, min(s.PTO()<<min(i, 10), maxBackoff), s.now-before)
		}
		for paced, open := s.Allowance(s.now); paced > 0 && open > 0; paced, open = s.Allowance(s.now) {
			s.send(1, fullSize)
		}
	}
	assert.Equal(t, Range{0, 2}, s.lost[0])
	assert.Equal(t, 1000, s.Probes())
	assert.Equal(t, window, s.Window())
	assert.Equal(t, window, s.InFlight())
	assert.LessOrEqual(t, cap(s.record.packets), 128)
	assert.False(t, s.Lossy(s.now))
}

func TestResumeKeepsTheModelAndMigrateDropsIt(t *testing.T) {
	s := newScripted()
	s.SetRateCap(1e9)
	s.ackAfter(40*ms, s.send(initialPackets, fullSize))
	flight := s.send(5, fullSize)
	s.expire()
	before := s.Stats()
	s.Resume(s.now, s)
	assert.Equal(t, []Range{{flight.Start, flight.Start + 2}, {flight.Start + 2, flight.End}}, s.lost)
	assert.Equal(t, before.Bandwidth, s.Stats().Bandwidth)
	assert.Equal(t, before.Window, s.Window())
	assert.Zero(t, s.Probes())
	assert.Equal(t, Never, s.Deadline())

	s.Migrate(s.now, s)
	assert.Zero(t, s.Stats().Bandwidth)
	assert.Equal(t, initialRTT, s.SmoothedRTT())
	assert.Equal(t, initialPackets*fullSize, s.Window())
}

func TestOptimisticAcksHitACeiling(t *testing.T) {
	s := newScripted()
	first := s.Window()
	s.ackAfter(ms, Range{0, math.MaxUint64})
	assert.Empty(t, s.acked)
	assert.Equal(t, first, s.Window())

	s.SetPacketSize(60000)
	for range 100 {
		s.send(s.Window()/60000+1, 60000)
		s.ackAfter(10*ms, Range{0, math.MaxUint64})
		s.acked = nil
		require.LessOrEqual(t, s.Window(), maxWindow)
	}
	flight := s.send(1, 100)
	s.now += ms
	assert.False(t, s.Expire(s.now, s))
	assert.Empty(t, s.lost, "numbers acknowledged before they were sent overtake nothing")
	s.ackAfter(ms, flight)
	assert.Equal(t, []Range{flight}, s.acked)
}

func TestBlackHole(t *testing.T) {
	s := newScripted()
	for i := range 5 {
		s.send(3, 1200)
		s.ackAfter(40*ms, s.send(1, 60))
		s.expire()
		assert.Equal(t, i+1, s.BlackHole())
	}
	s.ackAfter(40*ms, s.send(1, 1100))
	assert.Equal(t, 5, s.BlackHole(), "smaller than those lost")
	s.send(1, 1200)
	s.ackAfter(40*ms, s.send(1, 1200))
	s.expire()
	assert.Zero(t, s.BlackHole(), "one as large got through")
}

func TestPartsAreChargedOnce(t *testing.T) {
	s := newScripted()
	before, _ := s.Allowance(0)
	s.SentPart(0, 1000)
	s.SentPart(0, 1000)
	s.Sent(0, Packet{Size: 3000, Parts: 3})
	after, _ := s.Allowance(0)
	assert.Equal(t, 3000, before-after)
	assert.Equal(t, 3000, s.InFlight())
}

func TestAnIdlePathIsSmall(t *testing.T) {
	s := newScripted()
	s.send(5000, fullSize)
	s.ackAfter(40*ms, Range{100, 5000})
	s.expire()
	size := unsafe.Sizeof(s.Path) + uintptr(cap(s.record.packets))*unsafe.Sizeof(sentPacket{})
	assert.Less(t, int(size), 768)
}

// ledger is the model of a Path's record: it checks that each packet's fate is told once.
type ledger struct {
	t                 *rapid.T
	outstanding, lost map[uint64]int
	told              set // what the ACK in hand covers
}

func (l *ledger) Acked(r Range) {
	for n := r.Start; n < r.End; n++ {
		require.True(l.t, l.told[n] || l.outstanding[n]+l.lost[n] == 0, "%d was not acknowledged", n)
		delete(l.outstanding, n)
		delete(l.lost, n)
	}
}

func (l *ledger) Lost(r Range) {
	for n := r.Start; n < r.End; n++ {
		require.NotContains(l.t, l.lost, n, "lost twice")
		if size, ok := l.outstanding[n]; ok {
			l.lost[n] = size
			delete(l.outstanding, n)
		}
	}
}

func TestPathMatchesALedger(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var p Path
		var now time.Duration
		var next uint64
		p.Init(PathConfig{})
		l := &ledger{t: t, outstanding: map[uint64]int{}, lost: map[uint64]int{}}
		t.Repeat(map[string]func(*rapid.T){
			"wait": func(t *rapid.T) { now += time.Duration(rapid.Int64Range(0, int64(second)).Draw(t, "wait")) },
			"send": func(t *rapid.T) {
				for i := rapid.IntRange(1, 12).Draw(t, "count"); i > 0 && next < universe-2; i-- {
					next += rapid.Uint64Range(1, 2).Draw(t, "step")
					parts := rapid.IntRange(1, 3).Draw(t, "parts")
					l.outstanding[next] = parts * rapid.IntRange(1, fullSize).Draw(t, "size")
					p.Sent(now, Packet{next, l.outstanding[next], parts, now, rapid.Bool().Draw(t, "ambiguous")})
				}
			},
			"ack": func(t *rapid.T) {
				ranges := rapid.SliceOfN(rapid.Custom(drawRange), 0, 4).Draw(t, "ranges")
				l.told = set{}
				for _, r := range ranges {
					l.told.fill(r, true)
				}
				p.Ack(now, ranges, time.Duration(rapid.Int64().Draw(t, "delay")), l)
				for n := range l.outstanding {
					require.False(t, l.told[n], "%d was acknowledged in silence", n)
				}
			},
			"expire": func(t *rapid.T) {
				if p.Deadline() != Never {
					now = max(now, p.Deadline())
				}
				p.Expire(now, l)
				require.Greater(t, p.Deadline(), now, "the timer would spin")
			},
			"forget": func(t *rapid.T) {
				r := drawRange(t)
				p.Forget(r)
				for n := r.Start; n < r.End; n++ {
					delete(l.outstanding, n)
					delete(l.lost, n)
				}
			},
			"other": func(t *rapid.T) {
				switch rapid.IntRange(0, 12).Draw(t, "which") {
				case 11:
					p.Resume(now, l)
				case 12:
					p.Migrate(now, l)
				default:
					p.Idle()
				}
			},
			"": func(t *rapid.T) {
				var bytes int
				for _, size := range l.outstanding {
					bytes += size
				}
				require.Equal(t, bytes, p.InFlight())
				require.True(t, bytes == 0 || p.Deadline() != Never, "in flight with no timer")
				require.GreaterOrEqual(t, p.Window(), minPackets*fullSize)
				probe := p
				paced, _ := probe.Allowance(p.NextSend(now))
				require.Positive(t, paced)
			},
		})
	})
}
