package reliability

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestRTOFollowsRFC6298(t *testing.T) {
	var p Path
	p.Init(PathConfig{})
	assert.Equal(t, time.Second, p.RTO(200*time.Millisecond))
	p.SampleRTT(0, 50*time.Millisecond)
	assert.Equal(t, 150*time.Millisecond, p.RTO(0))
	assert.Equal(t, 200*time.Millisecond, p.RTO(200*time.Millisecond))
}

type lostRanges []Range

func (*lostRanges) Acked(Range)    {}
func (l *lostRanges) Lost(r Range) { *l = append(*l, r) }

func TestDetectLossSparesPacketsThatNothingOvertook(t *testing.T) {
	var p Path
	var lost lostRanges
	p.Init(PathConfig{})
	for n := range uint64(3) {
		p.Sent(0, Packet{Number: n, Size: 1000})
	}
	assert.Equal(t, Never, p.LossDeadline())
	p.Ack(50*time.Millisecond, []Range{{1, 2}}, 0, &lost)
	p.DetectLoss(p.LossDeadline()-1, &lost)
	require.Empty(t, lost)
	p.DetectLoss(time.Minute, &lost)
	assert.Equal(t, lostRanges{{0, 1}}, lost)
	assert.Equal(t, 1000, p.InFlight())
	assert.Equal(t, Never, p.LossDeadline())
}
