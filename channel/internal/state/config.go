package state

import (
	"cmp"
	"time"

	"github.com/wiresocket-go/stack/wire"
)

// DefaultBuffer is the default of [Limits.Buffer].
const DefaultBuffer = 128 << 20

const (
	// defaultMaxEventSize is the payload of the largest frame that §9.1 allows
	// at the default packet size, less the most that a frame adds to it.
	defaultMaxEventSize = wire.MaxFragments*1192 - FrameOverhead - largeEventOverhead
	defaultFirstCredit  = 1 << 20
	defaultMaxCredit    = 32 << 20
)

// Limits has the fields of channel.Limits, which documents them.
type Limits struct {
	MaxEventSize int
	Buffer       int
	FirstCredit  int
	MaxCredit    int
}

// WithDefaults returns l with its zero fields filled in.
func (l Limits) WithDefaults() Limits {
	l.Buffer = cmp.Or(l.Buffer, DefaultBuffer)
	l.MaxEventSize = min(cmp.Or(l.MaxEventSize, defaultMaxEventSize), l.Buffer/4*3)
	l.MaxCredit = cmp.Or(l.MaxCredit, min(defaultMaxCredit, l.Buffer/4))
	l.FirstCredit = min(cmp.Or(l.FirstCredit, defaultFirstCredit), l.MaxCredit)
	return l
}

// Reserve is what each channel may hold whatever the others do, so that stalled
// channels cannot stop the rest.
func (l *Limits) Reserve() uint64 { return uint64(min(16<<10, l.Buffer/2048)) }

// Pool is what the channels share beyond their reserves.
func (l *Limits) Pool() uint64 { return uint64(l.Buffer) - 256*l.Reserve() }

// overReserve returns the part of a channel's n bytes that comes from the pool.
func (l *Limits) overReserve(n uint64) uint64 { return n - min(n, l.Reserve()) }

// ReliableCfg has the fields of channel.ReliableCfg, which documents them.
type ReliableCfg struct {
	WindowSize int
	BaseRTO    time.Duration
	MaxRetries int
	ACKDelay   time.Duration
}

// DefaultACKDelay is the default of [ReliableCfg.ACKDelay].
const DefaultACKDelay = 20 * time.Millisecond

// PositiveOr returns v if that is positive, and else the fallback.
func PositiveOr[T int | time.Duration](v, fallback T) T {
	if v > 0 {
		return v
	}
	return fallback
}
