package channel

import (
	"time"

	"github.com/wiresocket-go/stack/channel/internal/state"
)

// DefaultBuffer is the default of [Limits.Buffer].
const DefaultBuffer = state.DefaultBuffer

// DefaultACKDelay is the default of [ReliableCfg.ACKDelay].
const DefaultACKDelay = state.DefaultACKDelay

// Limits bounds what one end of a link holds. Zero fields take the defaults:
// events of up to 78 MB, a buffer of 128 MiB, and credit from 1 MiB to 32 MiB.
type Limits struct {
	MaxEventSize int // the largest payload; at most three quarters of Buffer
	Buffer       int // bytes of all channels together, in each direction; 256 KiB or more
	FirstCredit  int // unread bytes that a channel takes at first
	MaxCredit    int // and after its credit has grown with the path
}

// WithDefaults returns l with its zero fields filled in.
func (l Limits) WithDefaults() Limits { return Limits(state.Limits(l).WithDefaults()) }

// ReliableCfg tunes a reliable channel. Zero fields take the defaults of §12.
// The extended profile has no use for any but ACKDelay: its credit is in bytes,
// and it gives up only with the connection.
type ReliableCfg struct {
	_ [0]func() // not comparable, so that it can gain fields of any type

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
