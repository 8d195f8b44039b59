package fec

import (
	"encoding/binary"
	"errors"
	"math"
	"slices"
	"sync/atomic"

	"github.com/klauspost/reedsolomon"
)

// The bounds of a block.
const (
	MaxPackets    = 32
	MaxSymbols    = 32
	MaxPacketSize = math.MaxUint16
	// Overhead is how much longer a symbol is than the longest packet of its block.
	Overhead = 2
)

// The errors.
var (
	// ErrTooLarge says that a block would exceed one of its bounds.
	ErrTooLarge = errors.New("fec: too many packets or symbols, or a packet too long")
	// ErrTooFew says that more packets are missing than symbols have arrived.
	ErrTooFew = errors.New("fec: too few symbols")
	// ErrMismatch says that the symbols cannot have been made from these packets.
	ErrMismatch = errors.New("fec: the symbols do not fit the packets")
)

// codes holds the codes that have been used, by their numbers of packets and of symbols, less one.
var codes [MaxPackets][MaxSymbols]atomic.Pointer[reedsolomon.Encoder]

func codeFor(packets, symbols int) (reedsolomon.Encoder, error) {
	slot := &codes[packets-1][symbols-1]
	if code := slot.Load(); code != nil {
		return *code, nil
	}
	// A cache of inverses would grow with each pattern of losses that a peer chooses.
	code, err := reedsolomon.New(packets, symbols,
		reedsolomon.WithCauchyMatrix(), reedsolomon.WithMaxGoroutines(1), reedsolomon.WithInversionCache(false))
	if err == nil {
		slot.Store(&code)
	}
	return code, err
}

// shards is space for the padded packets and the symbols of a block, which is kept for the next.
type shards [][]byte

// resize makes n shards, which keep their space.
func (s *shards) resize(n int) {
	*s = slices.Grow((*s)[:cap(*s)], max(0, n-cap(*s)))[:n]
}

// frame overwrites shard with a packet and its length.
func frame(shard, packet []byte) []byte {
	return append(binary.LittleEndian.AppendUint16(shard[:0], uint16(len(packet))), packet...)
}

// pad adds zeros to shard, up to size.
func pad(shard []byte, size int) []byte { return append(shard, make([]byte, size-len(shard))...) }

func (s shards) held() (bytes int) {
	for _, shard := range s[:cap(s)] {
		bytes += cap(shard)
	}
	return bytes
}
