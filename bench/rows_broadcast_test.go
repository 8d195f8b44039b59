package main

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/bench/internal/host"
	"github.com/wiresocket-go/stack/bench/internal/trial"
)

func TestSnapshotsArriveOnEachTransportOfTheBroadcastRow(t *testing.T) {
	if !host.Supported {
		t.Skip("measuring needs Linux")
	}
	r := broadcastRows()[0]
	for _, e := range r.entries {
		spec := r.spec
		spec.Peer, spec.Conns = e.peer, 5
		spec.Warmup, spec.Duration = 0, 300*time.Millisecond
		result, err := trial.Run(spec)
		require.NoError(t, err, e.peer)
		assert.Positive(t, result[trial.PerSecond], e.peer)
	}
}
