package state

import (
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// An outbox is the sending half of a channel.
type outbox struct {
	// Stream holds reliable events from the first byte not acknowledged.
	Stream Queue
	Next   uint64             // the first byte never sent
	origin uint64             // the offset at which the present link began
	Seq    reliability.Sender // of frames (v1), or of bytes since origin

	Unreliable     Queue      // unreliable events
	Fragments      *Fragments // the frame that is going out in fragments
	spareFragments *Fragments // storage for the next, since a bulk sender begins thousands a second

	closeEnd uint64 // in Stream: the end of the last close event
	EvictEnd uint64 // in Unreliable: likewise
	advances uint64 // the progress that the head of Stream does not show

	progress   Progress
	counted    uint64 // the end of the event that progress has reached
	counting   bool   // that event is the application's, and not yet acknowledged
	closes     int32  // this channel's part of Set.closesQueued
	lastLoss   *Loss  // the latest
	unreported *Loss  // what no call has returned yet

	// Credit, in the extended profile.
	admitted uint64 // the end of the last event that has credit for all its bytes
	limit    uint64 // no event may begin at or beyond this offset
	read     uint64 // how far the peer has read
	claimed  uint64 // this channel's part of Set.claimedOut
	pieces   int32  // this channel's part of Set.pieces
	largest  int32  // of the payloads queued since the channel was last empty, up to the most that this holds
	previous uint64 // where the last new piece began
}

func (out *outbox) start(first uint64, peer *Limits) {
	out.origin = out.Next
	out.admitted = out.Next
	out.read = out.Next
	out.previous = out.Next
	out.limit = out.origin + uint64(peer.FirstCredit)
	out.Seq.Reset(first)
}

func (c *Channel) unsent() uint64 { return c.Out.Stream.Tail - c.Out.Next + c.unreliableUnsent() }

// unreliableUnsent returns the bytes of the unreliable events that wait, numbered or not.
func (c *Channel) unreliableUnsent() uint64 {
	return c.Out.Unreliable.Size() + c.numberedOut().unsent()
}

// HasUnreliable reports whether unreliable events may go out. A pause holds back no close of
// plain v1: until that has left we refuse the peer's frames, and the peer may have paused too.
func (c *Channel) HasUnreliable() bool {
	out := &c.Out
	return out.Unreliable.Size() > 0 && (!c.set.Paused || out.Fragments != nil || out.Unreliable.Head < out.EvictEnd)
}

// Acknowledged frees the stream below off, and counts the events that end there.
func (c *Channel) Acknowledged(off uint64) {
	out, q := &c.Out, &c.Out.Stream
	c.set.Stats.BytesAcked += off - q.Head
	for out.counted <= off {
		if out.counting {
			out.progress.Acked++
		}
		out.counting = false
		if out.counted == q.Tail {
			break
		}
		// Read the header now: its page may be gone before the event's end is reached.
		var typ uint8
		typ, out.counted = q.Skip(out.counted, q.Tail)
		out.counting = typ != wire.CloseEvent
		if !out.counting {
			c.noteCloses(-1)
		}
	}
	c.advanceStream(off)
	c.noteMoved()
	if q.Size() == 0 && c.unreliableUnsent() == 0 {
		out.largest = 0
	}
}

// Abandon gives up all that the channel has not delivered, and says what that was.
func (c *Channel) Abandon(cause error) *Loss {
	out, p := &c.Out, &c.Out.progress
	lost := &Loss{Channel: c.ID, First: p.Acked + p.Lost, Cause: cause}
	lost.Count = p.Sent - lost.First
	p.Lost += lost.Count
	if lost.Count > 0 {
		if old := out.unreported; old != nil { // widen the report to cover both
			lost.First = old.First
			lost.Count = p.Sent - old.First
		}
		out.lastLoss = lost
		out.unreported = lost
	}
	c.set.Stats.EventsDropped += out.Unreliable.clear()
	c.abandonNumbered()
	c.noteCloses(-int(out.closes))
	c.set.advances += out.Stream.Size()
	c.advanceStream(out.Stream.Tail)
	out.Next = out.Stream.Tail
	out.counted = out.Stream.Tail
	out.counting = false
	out.admitted = out.Next
	out.Fragments = nil
	out.largest = 0
	out.Seq.Ack(reliability.Range{End: out.Seq.Next()})
	c.set.Profile.Abandon(c)
	c.needCredit(0)
	return lost
}
