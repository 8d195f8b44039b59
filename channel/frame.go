package channel

import (
	"time"

	"github.com/wiresocket-go/stack/reliability"
)

// horizon is how far ahead of the next expected frame a v1 peer keeps one (§11.3).
const horizon = 64

// framing is the part of a lane that only v1 needs, and a fragmented frame.
type framing struct {
	frames ring[frame] // sent, from the oldest that is not acknowledged
	parts  parts

	window  uint64        // the peer's, in frames
	stated  bool          // the peer has sent an ACK, so window is valid
	gap     bool          // its last ACK showed that it waits for a frame
	since   time.Duration // when it last showed that it is there
	retries int           // of the oldest frame, since then
	probeAt time.Duration // when to probe its shut window, or 0
	probes  int
	probing bool // a probe is due
	pinging bool // an empty frame is due

	early    map[uint64][]byte // the events of frames that arrived ahead of their turn
	lastSize int               // of the last frame received
	refused  int               // the size of a frame that found no room
	shut     bool              // our last ACK showed no window
}

// A frame is a run of whole events of the stream that has a sequence number.
type frame struct {
	start, end uint64
	packet     uint64 // the number that tracks its latest copy
	id         uint32 // its frame_id, if it is fragmented
	copies     uint32 // how many have begun, if it is
	tracked    bool   // packet is valid
	resent     bool
}

func (l *lane) framing() *framing {
	if l.v1 == nil {
		l.v1 = new(framing)
	}
	return l.v1
}

func (l *lane) dropFraming() {
	if l.v1 != nil {
		for _, events := range l.v1.early {
			l.mux.countEarly(-earlySize(events))
		}
	}
	l.v1, l.out.parts = nil, nil
}

// earlySize is the memory that a frame takes in framing.early.
func earlySize(events []byte) int { return cap(events) + 64 }

func (m *Mux) countEarly(size int) {
	m.heldIn.bytes += size
	m.heldEarly += size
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
