//go:build !race

// The race detector makes a sync.Pool drop what it is given.

package reliability_test

import (
	"math"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/wiresocket-go/stack/reliability"
)

func TestEngineAllocatesNothingInSteadyState(t *testing.T) {
	s := &stream{quiet: true}
	r := newRig(reliability.EngineConfig{RateLimit: reliability.NewTokenBucket(math.MaxInt32, 1<<20)}, controlSource(), s)
	r.sink.discard = true
	ranges := make([]span, 1)
	roundWithALoss := func() {
		s.length += 20 * chunk
		ranges[0].Start = r.sink.number + 1
		r.Received(reliability.Arrival{})
		r.send()
		r.now += 10 * milli
		ranges[0].End = r.sink.number
		r.Ack(r.now, ranges, 0)
	}
	for range 500 {
		roundWithALoss()
	}
	before := r.Path().Stats().PacketsLost
	assert.Zero(t, testing.AllocsPerRun(200, roundWithALoss))
	assert.Greater(t, r.Path().Stats().PacketsLost, before+100)
}
