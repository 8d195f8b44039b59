package state

import (
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// A Profile is one encoding of the channels on a link. It is chosen at [Set.Start], and
// holds all in which the encodings differ.
type Profile interface {
	Flow
	Closing
	Cleanup
}

// Flow is the part of a [Profile] that scheduling and flow control ask. It is called for
// each packet, so it must be cheap.
type Flow interface {
	// Class returns the least restrained class of what a channel has to send.
	Class(*Channel) reliability.Class
	// NextFrame returns about how many bytes of events the next frame of a channel has, and
	// whether it may need fragments. The channel has data to send.
	NextFrame(*Channel) (size uint64, fragmented bool)
	// FlowBlocked reports whether the peer's flow control stops a channel.
	FlowBlocked(*Channel) bool
	// NeedsUpdate reports whether the peer must be told that a channel has been read from.
	NeedsUpdate(*Channel) bool
	// UnreliableRate returns the bytes a second at which unreliable events leave, or 0 if
	// that is unknown.
	UnreliableRate(reliability.Conditions) int64
}

// Closing is the part of a [Profile] that encodes the close of a channel.
type Closing interface {
	// Close queues our close. It returns the offset in the stream after that, or 0 if it is
	// not going to be acknowledged.
	Close(*Channel) (end uint64)
	// CarryOver fits the closes that were queued before the link began to this encoding.
	CarryOver(*Channel)
}

// Cleanup is the part of a [Profile] that frees the state it keeps beside the Set's.
type Cleanup interface {
	// Abandon forgets what a channel has sent, which has been given up.
	Abandon(*Channel)
	// Leave forgets the link.
	Leave()
	// Trim frees what idle channels keep for their next use.
	Trim()
}

// Undecided is the Profile before the first link. It sends nothing, and closes in a way that
// any profile can carry over. Other profiles embed it for what they need not change.
type Undecided struct{}

// Class implements [Profile].
func (Undecided) Class(*Channel) reliability.Class { return reliability.ClassNone }

// NextFrame implements [Profile].
func (Undecided) NextFrame(*Channel) (size uint64, fragmented bool) { return 0, false }

// FlowBlocked implements [Profile].
func (Undecided) FlowBlocked(*Channel) bool { return false }

// NeedsUpdate implements [Profile].
func (Undecided) NeedsUpdate(*Channel) bool { return false }

// UnreliableRate implements [Profile].
func (Undecided) UnreliableRate(reliability.Conditions) int64 { return 0 }

// Close implements [Profile] by the rules of §10.1.
func (Undecided) Close(c *Channel) (end uint64) {
	if c.reliable || c.Out.Stream.Size() > 0 || c.In.Seq.End() > 1 || c.Out.Seq.Next() > 1 {
		// The close is sequenced, so that it is neither lost nor early. v1 cannot tell the
		// duplicates that may follow from a reopening, so there is none.
		c.In.Skipping = 1
		c.Retired = ErrClosed
		return c.pushClose(nil)
	}
	c.Out.Unreliable.Push(wire.Event{Type: wire.CloseEvent})
	c.Out.EvictEnd = c.Out.Unreliable.Tail
	c.set.Activate(c)
	return 0
}

// CarryOver implements [Profile].
func (Undecided) CarryOver(*Channel) {}

// Abandon implements [Profile].
func (Undecided) Abandon(*Channel) {}

// Leave implements [Profile].
func (Undecided) Leave() {}

// Trim implements [Profile].
func (Undecided) Trim() {}
