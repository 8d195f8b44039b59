package channel

import (
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// An outbox is the sending half of a lane.
type outbox struct {
	// stream holds reliable events from the first byte not acknowledged.
	stream queue
	next   uint64             // the first byte never sent
	origin uint64             // the offset at which the present link began
	seq    reliability.Sender // of frames (v1), or of bytes since origin

	loose   queue  // unreliable events
	parts   *parts // the frame that is going out in fragments
	largest int    // of the payloads queued since the lane was last empty

	closeEnd uint64 // in stream: the end of the last close event
	evictEnd uint64 // in loose: likewise
	advances uint64 // the headway that the head of stream does not show

	progress   Progress
	counted    uint64            // the end of the event that progress has reached
	counting   bool              // that event is the application's, and not yet acknowledged
	closes     int32             // this lane's part of Mux.closesQueued
	lastLoss   *UndeliveredError // the latest
	unreported *UndeliveredError // what no call has returned yet

	// Credit, in the extended profile.
	admitted uint64 // the end of the last event that has credit for all its bytes
	limit    uint64 // no event may begin at or beyond this offset
	read     uint64 // how far the peer has read
	claimed  uint64 // this lane's part of Mux.claimedOut
	previous uint64 // where the last new piece began
}

func (out *outbox) start(first uint64, peer *Limits) {
	out.origin, out.admitted, out.read, out.previous = out.next, out.next, out.next, out.next
	out.limit = out.origin + uint64(peer.FirstCredit)
	out.seq.Reset(first)
}

func (l *lane) unsent() uint64 { return l.out.stream.tail - l.out.next + l.out.loose.size() }

// hasLoose reports whether unreliable events may go out.
func (l *lane) hasLoose() bool {
	return l.out.loose.size() > 0 && (!l.mux.paused || l.out.parts != nil)
}

// acknowledged frees the stream below off, and counts the events that end there.
func (l *lane) acknowledged(off uint64) {
	out, s := &l.out, &l.out.stream
	l.mux.stats.BytesAcked += off - s.head
	for out.counted <= off {
		if out.counting {
			out.progress.Acked++
		}
		if out.counting = false; out.counted == s.tail {
			break
		}
		// Read the header now: its page may be gone before the event's end is reached.
		var typ uint8
		typ, out.counted = s.skip(out.counted, s.tail)
		if out.counting = typ != wire.CloseEvent; !out.counting {
			l.noteCloses(-1)
		}
	}
	if s.advance(off); s.size() == 0 && out.loose.size() == 0 {
		out.largest = 0
	}
}

// abandon gives up all that the lane has not delivered, and says what that was.
func (l *lane) abandon(cause error) *UndeliveredError {
	out, p := &l.out, &l.out.progress
	lost := &UndeliveredError{Channel: l.id, First: p.Acked + p.Lost, Cause: cause}
	lost.Count = p.Sent - lost.First
	if p.Lost += lost.Count; lost.Count > 0 {
		if old := out.unreported; old != nil { // widen the report to cover both
			lost.First, lost.Count = old.First, p.Sent-old.First
		}
		out.lastLoss, out.unreported = lost, lost
	}
	l.mux.stats.EventsDropped += out.loose.clear()
	l.noteCloses(-int(out.closes))
	out.stream.advance(out.stream.tail)
	out.next, out.counted, out.counting = out.stream.tail, out.stream.tail, false
	out.admitted, out.parts, out.largest = out.next, nil, 0
	out.seq.Ack(reliability.Range{End: out.seq.Next()})
	l.mux.forget(l)
	if l.v1 != nil {
		l.v1.frames, l.v1.unacked = ring[frame]{}, 0
	}
	l.needCredit(0)
	return lost
}
