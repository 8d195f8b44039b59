package live

import (
	"math/bits"
	"slices"
	"time"

	"github.com/wiresocket-go/stack/wire"
)

const (
	reorderSlots = 64                     // §11.3
	fullWindow   = 256                    // §11.4
	baseRTO      = 200 * time.Millisecond // §11.6
	maxFlight    = 32                     // keeps our bursts small
)

// A reliableState is the sender and receiver of one reliable channel (§11). It shares no
// code with the stack's own, so that it can grade that too.
type reliableState struct {
	channel uint8

	queue        [][]wire.Event // frames that have no number yet
	flight       []*sentFrame
	last         sentFrame
	acked        uint32 // the peer's AckSeq
	highest      uint32 // the highest frame that the peer has acknowledged selectively
	window       uint32
	statesWindow bool

	expected uint32
	held     map[uint32][]wire.Event
	ackDue   bool

	withholdAcks bool      // even from session.sendAcks
	lastArrival  time.Time // of a sequenced frame with events
}

type sentFrame struct {
	seq     uint32
	events  []wire.Event
	at      time.Time
	resends int
}

func newReliableState(channel uint8) *reliableState {
	return &reliableState{channel: channel, acked: 1, window: fullWindow, expected: 1, held: map[uint32][]wire.Event{}}
}

// due returns the frames to send now.
func (l *reliableState) due() (frames []*sentFrame) {
	now := time.Now()
	for _, f := range l.flight {
		wait := baseRTO << min(f.resends/2, 3)
		if f.seq < l.highest && f.resends < 3 { // a later frame has got through
			wait = baseRTO / 8
		}
		if now.Sub(f.at) >= wait {
			f.at = now
			f.resends++
			frames = append(frames, f)
		}
	}
	for len(l.queue) > 0 && len(l.flight) < maxFlight && l.last.seq+1-l.acked < min(l.window, reorderSlots) {
		f := &sentFrame{seq: l.last.seq + 1, events: l.queue[0], at: now}
		l.queue = l.queue[1:]
		l.flight = append(l.flight, f)
		l.last = *f
		frames = append(frames, f)
	}
	// A peer need not announce that its window has opened, so probe it with a duplicate.
	if len(l.queue) > 0 && len(l.flight) == 0 && now.Sub(l.last.at) >= baseRTO {
		l.last.at = now
		frames = append(frames, &l.last)
	}
	return frames
}

func (l *reliableState) acknowledged(f *wire.Frame) {
	if f.AckSeq < l.acked || f.AckSeq > l.last.seq+1 {
		return
	}
	l.acked = f.AckSeq
	l.highest = f.AckSeq + uint32(bits.Len64(f.AckBitmap))
	l.flight = slices.DeleteFunc(l.flight, func(sent *sentFrame) bool {
		return sent.seq < f.AckSeq || sent.seq > f.AckSeq && f.AckBitmap>>(sent.seq-f.AckSeq-1)&1 != 0
	})
	// A zero window is omitted from the frame (§10), and so looks like a peer that states none.
	l.statesWindow = l.statesWindow || f.Window > 0
	if l.statesWindow {
		l.window = f.Window
	}
}

// receive returns the events that a sequenced frame makes deliverable.
func (l *reliableState) receive(seq uint32, events []wire.Event) (ready []wire.Event) {
	l.ackDue = true
	if len(events) > 0 {
		l.lastArrival = time.Now()
	}
	if seq-l.expected <= reorderSlots {
		l.held[seq] = events
	}
	for {
		next, ok := l.held[l.expected]
		if !ok {
			return ready
		}
		delete(l.held, l.expected)
		ready = append(ready, next...)
		l.expected++
	}
}

func (l *reliableState) ack() wire.Frame {
	l.ackDue = false
	f := wire.Frame{Channel: l.channel, AckSeq: l.expected, Window: fullWindow}
	for seq := range l.held {
		f.AckBitmap |= 1 << (seq - l.expected - 1)
	}
	return f
}
