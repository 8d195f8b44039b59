package plain

import (
	"time"

	"github.com/wiresocket-go/stack/channel/internal/state"
	"github.com/wiresocket-go/stack/reliability"
)

// horizon is how far ahead of the next expected frame a v1 peer keeps one (§11.3).
const horizon = 64

// framing is a channel with the state that only v1 needs.
type framing struct {
	*state.Channel
	link *link

	quietUntil time.Duration // see quietSlack

	frames ring[frame] // sent, from the oldest that is not acknowledged

	statedWindow uint64        // the peer's, which bounds both frames and events
	unacked      uint64        // the events in frames
	stated       bool          // the peer has sent an ACK, so statedWindow is valid
	gap          bool          // its last ACK showed that it waits for a frame
	gapTried     bool          // a frame has been resent into its shut window, and nothing has come of that
	since        time.Duration // when it last showed that it is there
	retries      int           // of the oldest frame, since then
	probeAt      time.Duration // when to probe its shut window, or 0
	probes       int
	probing      bool // a probe is due
	pinging      bool // an empty frame is due
	peerHeard    bool // during the copy before the one that is going out in fragments

	early    map[uint64][]byte // the events of frames that arrived ahead of their turn
	arrivals arrivals
	refused  int  // the size of a frame that found no room
	shut     bool // our last ACK showed no window
}

// A frame is a run of whole events of the stream that has a sequence number.
type frame struct {
	start, end   uint64
	packet       uint64 // the number that tracks its latest copy
	fragmentSize int    // of its fragments
	id           uint32 // its frame_id, if it is fragmented
	copies       uint32 // how many have begun, if it is
	events       uint32
	received     uint16 // link.received when its latest copy began
	tracked      bool   // packet is valid
	resent       bool
}

// arrivals describes the sequenced frames that the peer has sent.
type arrivals struct {
	bytes, events uint64 // sums in which each frame weighs 7/8 of the next
	mostEvents    uint64 // in any one frame
}

func (a *arrivals) add(size, events int) {
	const scale = 64 // keeps the sums precise
	a.bytes += uint64(size)*scale - a.bytes/8
	a.events += uint64(events)*scale - a.events/8
	a.mostEvents = max(a.mostEvents, uint64(events))
}

// eventSize returns the mean size of the latest events.
func (a *arrivals) eventSize() uint64 { return max(a.bytes/max(a.events, 1), 1) }

// reset forgets all frames, sent and received.
func (c *framing) reset() {
	for _, events := range c.early {
		c.link.countEarly(-earlySize(events))
	}
	*c = framing{Channel: c.Channel, link: c.link, quietUntil: c.quietUntil}
}

// earlySize is the memory that a frame takes in framing.early.
func earlySize(events []byte) int { return cap(events) + 64 }

func (l *link) countEarly(size int) {
	l.HeldIn.Bytes += size
	l.heldEarly += size
}

// seqCycle is how many sequence numbers there are: 0 means unreliable (§11.1).
const seqCycle = 1<<32 - 1

// wrap returns the wire form of a frame's number, which counts from 1 for ever.
func wrap(number uint64) uint32 { return uint32((number+seqCycle-1)%seqCycle) + 1 }

// unwrap returns the number nearest to near that has this wire form, or 0 if
// that would lie before the first.
func unwrap(seq uint32, near uint64) uint64 {
	ahead := (uint64(seq) + seqCycle - uint64(wrap(near))) % seqCycle
	if ahead <= seqCycle/2 {
		return near + ahead
	}
	return near - min(near, seqCycle-ahead)
}

func one(number uint64) reliability.Range { return reliability.Range{Start: number, End: number + 1} }
