package reliability

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

type lostSet struct{ Ranges }

func (*lostSet) Acked(Range)    {}
func (l *lostSet) Lost(r Range) { l.Add(r) }

func classicPath(packets uint64) (*Path, *lostSet) {
	p := new(Path)
	p.Init(PathConfig{Classic: &ClassicLoss{Threshold: 3, InitialRTO: time.Second, MinRTO: 200 * time.Millisecond, MaxRTO: time.Minute}})
	for n := range packets {
		p.Sent(0, Packet{Number: n, Size: 1000})
	}
	return p, new(lostSet)
}

func TestClassicLossCountsLaterPackets(t *testing.T) {
	p, lost := classicPath(10)
	p.Ack(10*time.Millisecond, []Range{{9, 10}, {5, 6}}, 0, lost)
	p.Ack(10*time.Millisecond, []Range{{9, 10}}, 0, lost)
	assert.Empty(t, lost.All(), "two have overtaken, however far and often")
	assert.Equal(t, 210*time.Millisecond, p.Deadline(), "only the RTO runs, at its minimum")
	p.Ack(11*time.Millisecond, []Range{{2, 3}}, 0, lost)
	assert.Equal(t, []Range{{0, 2}}, lost.All())
}

func TestClassicTimeoutDoubles(t *testing.T) {
	p, lost := classicPath(1)
	var now time.Duration
	for i, seconds := range []time.Duration{1, 2, 4, 8, 16, 32, 60, 60} {
		now += seconds * time.Second
		assert.Equal(t, now, p.Deadline())
		assert.True(t, p.Expire(now, lost))
		p.Sent(now, Packet{Number: uint64(i + 1), Size: 1000, Ambiguous: true})
	}
}

func TestClassicTimeoutRepairsAWholeTail(t *testing.T) {
	p, lost := classicPath(10)
	p.Expire(time.Second, lost)
	assert.Equal(t, []Range{{0, 2}}, lost.All())
	p.Sent(time.Second, Packet{Number: 10, Size: 1000, Ambiguous: true})
	p.Ack(1100*time.Millisecond, []Range{{10, 11}}, 0, lost)
	assert.Equal(t, []Range{{0, 10}}, lost.All())
	assert.Equal(t, time.Second, p.PTO(), "a resend gives no sample")
}

func TestInitialPacketsHoldOnEachNewPath(t *testing.T) {
	var p Path
	p.Init(PathConfig{PacketSize: 1000, InitialPackets: 10})
	assert.Equal(t, 10_000, p.Window())
	p.Migrate(0, new(lostSet))
	assert.Equal(t, 10_000, p.Window())
}

func TestWithoutAThresholdOnlyTheTimeoutIsClassic(t *testing.T) {
	p, lost := new(Path), new(lostSet)
	p.Init(PathConfig{Classic: &ClassicLoss{InitialRTO: time.Second, MinRTO: 200 * time.Millisecond, MaxRTO: time.Minute}})
	assert.Equal(t, time.Second, p.PTO())
	for n := range uint64(3) {
		p.Sent(0, Packet{Number: n, Size: 1000})
	}
	p.Ack(50*time.Millisecond, []Range{{1, 2}}, 0, lost)
	assert.False(t, p.Expire(p.Deadline()-1, lost))
	assert.Empty(t, lost.All())
	assert.False(t, p.Expire(p.Deadline(), lost))
	assert.Equal(t, []Range{{0, 1}}, lost.All(), "the packet that nothing overtook is spared")
	assert.Equal(t, 250*time.Millisecond, p.Deadline(), "the least RTO, from the ACK")
}
