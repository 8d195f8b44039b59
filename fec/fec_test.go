package fec_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/fec"
)

func Example() {
	var encoder fec.Encoder
	for _, packet := range []string{"one", "two", "three"} {
		if err := encoder.Add([]byte(packet)); err != nil {
			panic(err)
		}
	}
	symbols, err := encoder.Finish(2)
	if err != nil {
		panic(err)
	}

	arrived := [][]byte{nil, []byte("two"), nil}
	var decoder fec.Decoder
	err = decoder.Recover(arrived, symbols)
	fmt.Printf("%s %v\n", arrived, err)
	// Output: [one two three] <nil>
}

func encode(t testing.TB, e *fec.Encoder, packets [][]byte, n int) [][]byte {
	for _, packet := range packets {
		require.NoError(t, e.Add(packet))
	}
	symbols, err := e.Finish(n)
	require.NoError(t, err)
	return symbols
}

func drawBlock(r *rand.Rand) [][]byte {
	packets := make([][]byte, 1+r.IntN(fec.MaxPackets))
	for i := range packets {
		packets[i] = make([]byte, r.IntN(200))
		for j := range packets[i] {
			packets[i][j] = byte(r.Uint32())
		}
	}
	return packets
}

func TestAnyEnoughOfABlockRebuildsIt(t *testing.T) {
	var encoder fec.Encoder
	var decoder fec.Decoder
	for seed := range uint64(300) {
		r := rand.New(rand.NewPCG(seed, 0))
		packets := drawBlock(r)
		n := 1 + r.IntN(fec.MaxSymbols)
		all := slices.Concat(packets, encode(t, &encoder, packets, n))
		order := r.Perm(len(all))
		for _, i := range order[:n] {
			all[i] = nil
		}
		tooFew := slices.Clone(all)
		tooFew[order[n]] = nil
		require.ErrorIs(t, decoder.Recover(tooFew[:len(packets)], tooFew[len(packets):]), fec.ErrTooFew)

		require.NoError(t, decoder.Recover(all[:len(packets)], all[len(packets):]))
		require.True(t, slices.EqualFunc(packets, all[:len(packets)], bytes.Equal), "seed %d", seed)
	}
}

// multiply is the product in GF(2^8) with the polynomial 0x11d.
func multiply(a, b byte) (product byte) {
	for ; b != 0; b >>= 1 {
		product ^= a * (b & 1)
		a = a<<1 ^ 0x1d*(a>>7)
	}
	return product
}

func TestSymbolsAreWhatTheDocumentationSays(t *testing.T) {
	var inverse [256]byte
	for a := range 256 {
		for b := range 256 {
			if multiply(byte(a), byte(b)) == 1 {
				inverse[a] = byte(b)
			}
		}
	}
	for seed := range uint64(40) {
		packets := drawBlock(rand.New(rand.NewPCG(seed, 1)))
		for i, symbol := range encode(t, new(fec.Encoder), packets, 1+int(seed)%fec.MaxSymbols) {
			want := make([]byte, len(symbol))
			for j, packet := range packets {
				for at, b := range append([]byte{byte(len(packet)), byte(len(packet) >> 8)}, packet...) {
					want[at] ^= multiply(b, inverse[(len(packets)+i)^j])
				}
			}
			require.Equal(t, want, symbol, "seed %d, symbol %d", seed, i)
		}
	}
}

func TestTheBoundsOfABlock(t *testing.T) {
	var e fec.Encoder
	require.ErrorIs(t, e.Add(make([]byte, fec.MaxPacketSize+1)), fec.ErrTooLarge)
	for range fec.MaxPackets {
		require.NoError(t, e.Add(nil))
	}
	require.ErrorIs(t, e.Add(nil), fec.ErrTooLarge)
	_, err := e.Finish(fec.MaxSymbols + 1)
	require.ErrorIs(t, err, fec.ErrTooLarge)
	assert.Equal(t, fec.MaxPackets, e.Len())

	var d fec.Decoder
	require.ErrorIs(t, d.Recover(make([][]byte, fec.MaxPackets+1), nil), fec.ErrTooLarge)
	require.ErrorIs(t, d.Recover([][]byte{nil, []byte("long")}, [][]byte{{0, 0, 0}}), fec.ErrMismatch)
	require.ErrorIs(t, d.Recover([][]byte{nil, nil}, [][]byte{{0, 0, 0}, {0, 0}}), fec.ErrMismatch)
	require.ErrorIs(t, d.Recover([][]byte{nil}, [][]byte{{9, 0, 0}}), fec.ErrMismatch)
}

// FuzzRecover cuts its input into packets and symbols, of which the empty ones are missing.
func FuzzRecover(f *testing.F) {
	f.Add([]byte("a||\x01\x00b"), uint8(2))
	f.Add([]byte("||\x00\x00\x00|\x01\x00\x07"), uint8(2))
	f.Fuzz(func(t *testing.T, input []byte, count uint8) {
		all := bytes.Split(input, []byte("|"))
		for i, part := range all {
			if len(part) == 0 {
				all[i] = nil
			}
		}
		before := slices.Clone(all)
		packets, symbols := all[:min(int(count), len(all))], all[min(int(count), len(all)):]
		err := new(fec.Decoder).Recover(packets, symbols)
		for i, packet := range packets {
			if err != nil || before[i] != nil {
				require.Equal(t, before[i], packet)
			} else {
				require.NotNil(t, packet)
			}
		}
	})
}

// learn returns a model of a path that loses so much, in bursts of this mean length.
func learn(loss, burst float64) *fec.LossModel {
	m, r := new(fec.LossModel), rand.New(rand.NewPCG(1, 2))
	lost := false
	for range 20_000 {
		switch {
		case burst <= 1:
			lost = r.Float64() < loss
		case lost:
			lost = r.Float64() > 1/burst
		default:
			lost = r.Float64() < loss/burst/(1-loss)
		}
		m.Observe(lost)
	}
	return m
}

func TestTheModelFollowsTheLoss(t *testing.T) {
	assert.Zero(t, learn(0, 1).Symbols(10))
	assert.InDelta(t, 0.05, learn(0.05, 1).Loss(), 0.015)
	assert.Equal(t, 1, learn(0.05, 1).Symbols(1))
	assert.Equal(t, 2, learn(0.05, 1).Symbols(3))
	assert.Less(t, learn(0.01, 1).Symbols(12), learn(0.05, 1).Symbols(12))
	assert.Less(t, learn(0.05, 1).Symbols(12), learn(0.05, 3).Symbols(12))
	assert.Equal(t, 18, learn(0.35, 1).Symbols(32))

	m := learn(0.05, 1)
	for range 5000 {
		m.Observe(false)
	}
	assert.Zero(t, m.Symbols(10), "the path has become clean")
	for range 1000 {
		m.Observe(true)
	}
	assert.Less(t, m.Loss(), 0.1, "an outage counts as one burst")
}
