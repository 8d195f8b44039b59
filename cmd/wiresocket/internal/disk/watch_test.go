package disk

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestReadingWaitsForTheNextTimestamp(t *testing.T) {
	fine, coarse := time.Unix(100, 1), time.Unix(100, 0)
	require.Equal(t, 15*time.Millisecond, untilNextTimestamp(fine, fine.Add(5*time.Millisecond)))
	require.Equal(t, 20*time.Millisecond, untilNextTimestamp(fine, fine.Add(-time.Hour)))
	require.Equal(t, time.Second, untilNextTimestamp(coarse, coarse.Add(time.Second)))
	require.Zero(t, untilNextTimestamp(coarse, coarse.Add(time.Hour)))
}
