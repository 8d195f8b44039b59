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

// Limits bounds what one end of a link holds. Zero fields take the defaults:
// events of up to 78 MB, a buffer of 128 MiB, and credit from 1 MiB to 32 MiB.
type Limits struct {
	MaxEventSize int // the largest payload; at most three quarters of Buffer
	Buffer       int // bytes of all channels together, in each direction; 256 KiB or more
	FirstCredit  int // unread bytes that a channel takes at first
	MaxCredit    int // and after its credit has grown with the path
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

// ReliableCfg tunes a reliable channel. Zero fields take the defaults of §12.
// The extended profile has no use for any but ACKDelay: its credit is in bytes,
// and it gives up only with the connection.
type ReliableCfg struct {
	// WindowSize is the most frames that we invite the peer to send (§11.4). We state
	// it in events, at as many to a frame as the peer has sent. Until the peer speaks we
	// send this many events, and never more than 256. The default is 256.
	WindowSize int
	// BaseRTO and MaxRetries say when to give up on a peer that acknowledges
	// nothing: after MaxRetries resends, and no sooner than timeouts that double
	// from BaseRTO would (§11.6). Repair itself follows the measured round trip.
	// The defaults, 200 ms and 10, come to 141 s.
	BaseRTO    time.Duration
	MaxRetries int
	// ACKDelay is the longest that an acknowledgement waits (§11.5). All channels
	// of a link use the shortest of their settings. The default is 20 ms.
	ACKDelay time.Duration
}

// DefaultACKDelay is the default of [ReliableCfg.ACKDelay].
const DefaultACKDelay = 20 * time.Millisecond

func PositiveOr[T int | time.Duration](v, fallback T) T {
	if v > 0 {
		return v
	}
	return fallback
}
