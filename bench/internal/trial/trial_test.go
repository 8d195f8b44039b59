package trial

import (
	"bufio"
	"io"
	"math"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestQuantile(t *testing.T) {
	values := []float64{40, 10, 30, 20}
	for q, want := range map[float64]float64{0: 10, .5: 25, .99: 39.7, 1: 40} {
		assert.InDelta(t, want, Quantile(values, q), 1e-9)
	}
	assert.Equal(t, []float64{40, 10, 30, 20}, values)
	assert.True(t, math.IsNaN(Quantile(nil, .5)))
}

func TestSequenceCatchesFaults(t *testing.T) {
	message := func(number uint64) []byte {
		p := make([]byte, 16)
		stamp(p, number)
		return p
	}
	for name, c := range map[string]struct {
		messages [][]byte
		faults   int64
	}{
		"whole":         {[][]byte{message(0), message(1), message(2)}, 0},
		"gap":           {[][]byte{message(0), message(2), message(3)}, 1},
		"first missing": {[][]byte{message(1)}, 1},
		"duplicate":     {[][]byte{message(0), message(0), message(1)}, 1},
		"short":         {[][]byte{message(0)[:15]}, 1},
		"spliced":       {[][]byte{append(message(0)[:8], message(1)[8:]...)}, 1},
	} {
		q := sequence{size: 16}
		for _, p := range c.messages {
			q.see(p)
		}
		assert.Equal(t, c.faults, q.faults.Load(), name)
	}
}

type discard struct{ io.Writer }

func (discard) Close() error { return nil }

func TestDrainFailsUnlessAllArrived(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		drain := func(answer string) error {
			answers := strings.NewReader(strings.Repeat(answer+"\n", 10_000))
			return (&client{server: &child{in: discard{io.Discard}, out: bufio.NewReader(answers)}}).drain(3)
		}
		require.NoError(t, drain(`{"Messages":3}`))
		require.ErrorContains(t, drain(`{"Messages":3,"Faults":1}`), "out of sequence")
		require.ErrorContains(t, drain(`{"Messages":2}`), "2 of 3")
	})
}

func TestJainIndex(t *testing.T) {
	assert.InDelta(t, 1, jainIndex([]int64{5, 5, 5}, 3), 1e-9)
	assert.InDelta(t, 0.8, jainIndex([]int64{1, 3}, 2), 1e-9)
	assert.InDelta(t, 0.25, jainIndex([]int64{7}, 4), 1e-9)
}
