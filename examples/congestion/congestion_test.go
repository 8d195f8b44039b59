package main

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/reliability"
)

// share returns how much of a 10 Mbit/s link an upload uses, and the share of packets lost.
func share(t *testing.T, loss float64) (used, lost float64) {
	const size = 4 << 20
	link := simnet.Link{Rate: 10 * simnet.Mbit, Delay: 20 * time.Millisecond, Queue: 40 * time.Millisecond, Loss: loss, MTU: 1472}
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		stats, err := upload(t.Context(), link, size)
		require.NoError(t, err)
		used = 8 * size / time.Since(start).Seconds() / float64(link.Rate)
		lost = float64(stats.PacketsLost) / float64(stats.PacketsSent)
	})
	return used, lost
}

func TestRenoFillsACleanLinkWithoutFloodingIt(t *testing.T) {
	used, lost := share(t, 0)
	assert.Greater(t, used, 0.8)
	assert.Positive(t, lost, "it finds the limit by loss")
	assert.Less(t, lost, 0.05)
}

// The default controller keeps most of this link, so the test shows whose is in charge.
func TestRenoTakesRandomLossForCongestion(t *testing.T) {
	used, _ := share(t, 0.02)
	assert.Less(t, used, 0.4)
}

func TestTheWindowHalvesOnceForLossesOfOneRoundTrip(t *testing.T) {
	r := newReno()
	r.OnPath(reliability.PathEvent{Kind: reliability.PathStarted, PacketSize: 1000, InitialWindow: 32_000})
	for _, step := range []struct {
		now, sentAt time.Duration
		window      int
	}{{10, 0, 16_000}, {11, 5, 16_000}, {25, 12, 8000}} {
		r.OnAck(&reliability.AckEvent{Now: step.now, Lost: []reliability.Outcome{{SentAt: step.sentAt, Size: 1000}}})
		window, _ := r.Limits()
		assert.Equal(t, step.window, window)
	}
}
