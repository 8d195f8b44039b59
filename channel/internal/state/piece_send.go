package state

import (
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// An itemWriter builds a frame of the extended profile.
type itemWriter struct {
	builder *reliability.Builder
	b       []byte
	size    int
	channel uint8
	named   bool // the leading byte names a channel of ours
}

// room returns how many bytes are left for items of this channel.
func (w *itemWriter) room(id uint8) int {
	switch {
	case len(w.b) == 0:
		return w.size - 1
	case id == w.channel || !w.named:
		return w.size - len(w.b)
	default:
		return w.size - len(w.b) - 2 - int(id>>7)
	}
}

// use makes id the channel of the next item.
func (w *itemWriter) use(id uint8) {
	switch {
	case len(w.b) == 0:
		w.b = append(w.b, id)
	case !w.named:
		w.b[0] = id // the items that are there already belong to no channel
	case id != w.channel:
		w.b = (&wire.Item{Kind: wire.ItemChannel, Value: uint64(id)}).Append(w.b)
	}
	w.channel = id
	w.named = true
}

// FillItems adds credit, events and pieces to a packet. It fills the packet to the byte
// where it can, since only equal packets share a GSO send. rival may be nil.
func (s *Set) FillItems(b *reliability.Builder, rival *Rival) {
	if !s.sendsPieces() {
		return
	}
	var w itemWriter // filled in place, because copying a fresh value causes a store-forwarding stall
	w.builder = b
	w.b = b.Bytes()
	w.size = cap(w.b)
	if s.SendNow {
		s.writeCredits(&w)
	}
	if rt := s.madeRealTime(); rt != nil && !rt.reporting.Empty() {
		s.writeReports(&w, rt)
	}
	if rival != nil {
		w.size -= min(rival.Reserve, max(w.size/2, wire.MaxStreamItemSize), w.size)
	}
	for len(w.b) < w.size {
		c := s.pickInTurn(b, rival)
		if c == nil || rival != nil && rival.precedes(c) {
			break
		}
		before := len(w.b)
		switch {
		case c.HasUnreliable():
			if !c.writeUnreliable(&w) && before == 0 && w.size+int(s.Shortfall) >= s.room {
				c.WriteUnreliableFragment(b)
				c.Serve(len(b.Bytes()))
				s.Filled = len(b.Bytes()) > 0
				b.Options.AckEliciting = s.Filled
				if s.Filled {
					c.watch(b)
				}
				return
			}
		case c.hasNumbered():
			c.writeNumbered(&w)
		default:
			c.writePiece(&w)
		}
		if len(w.b) == before {
			break
		}
		c.Serve(len(w.b) - before)
		c.watch(b)
		b.Options.Data = true
	}
	if w.named {
		b.SetBytes(w.b)
		b.Options.AckEliciting = true
		s.Filled = true
	}
}

// writeUnreliable writes the unreliable events that fit, and reports whether any did.
func (c *Channel) writeUnreliable(w *itemWriter) bool {
	q := &c.Out.Unreliable
	end := q.Fit(w.room(c.ID))
	if end == q.Head || c.Out.Fragments != nil {
		return false
	}
	w.use(c.ID)
	w.b = q.AppendTo(w.b, q.Head, end)
	q.Advance(end)
	return true
}

// writePiece writes as much as fits of what was lost or, failing that, is new.
func (c *Channel) writePiece(w *itemWriter) {
	s, out := c.set, &c.Out
	span, lost := out.Seq.NextLost()
	if !lost {
		if !c.protect(w) {
			return
		}
		if out.admitted-out.Next < uint64(w.size) {
			c.admit()
		}
		span = reliability.Range{Start: out.Next - out.origin, End: out.admitted - out.origin}
	}
	room := wire.PieceCapacity(span.Start, w.room(c.ID))
	if room <= 0 {
		return
	}
	span.End = min(span.End, span.Start+uint64(room))
	if lost {
		out.Seq.Resend(span)
		s.Stats.PacketsResent++
		s.Stats.BytesResent += span.Len()
	} else {
		out.Seq.Take(span.Len())
		start := c.repeatFrom(room - int(span.Len()))
		out.previous = out.Next
		out.Next += span.Len()
		s.Stats.BytesResent += out.previous - start
		span.Start = start - out.origin
		out.pieces++
		s.pieces++
	}
	w.use(c.ID)
	w.b = wire.AppendPieceHeader(w.b, span.Start, int(span.Len()))
	w.b = out.Stream.AppendTo(w.b, out.origin+span.Start, out.origin+span.End)
	w.builder.Track(reliability.Ref{ID: s.refID(c.ID), Span: span})
}

// thinStream is the most packets in flight of a stream that repeats its pieces.
const thinStream = 32

// repeatFrom returns where a new piece should begin, given its spare room. On a
// lossy path a thin Stream repeats its previous piece in that room, which mends
// a loss in the time between two events instead of in more than a round trip.
func (c *Channel) repeatFrom(spare int) uint64 {
	s, out := c.set, &c.Out
	start := max(out.previous, out.Stream.Head)
	if start == out.Next || out.Next-start > uint64(spare) || len(s.Active) > 1 || s.pieces > thinStream || !s.Conditions().Lossy {
		return out.Next
	}
	return start
}

// The ID of a ref has one of these added, unless it is of the channel's stream or its credit.
// The span of a floor or of a report is empty, and starts at the number that it reaches.
const (
	refNumbered = (iota + 1) << 24
	refFloor
	refReport
	refKind = 3 << 24
)

// refID returns the ID under which a channel's items are tracked. A ref with an empty span
// stands for its credit. The epoch keeps the fate of an earlier link's packets from counting.
func (s *Set) refID(id uint8) uint64 { return uint64(s.epoch)<<8 | uint64(id) }

// tracked returns the channel of a ref, or nil if that is not of the present link.
func (s *Set) tracked(ref reliability.Ref) *Channel {
	if !s.Started || ref.ID&^refKind != s.refID(uint8(ref.ID)) {
		return nil
	}
	return s.Channels.Find(uint8(ref.ID))
}

// ItemAcked frees the bytes of a piece that has arrived. That counts after ItemLost too.
func (s *Set) ItemAcked(ref reliability.Ref) {
	c := s.tracked(ref)
	switch {
	case c == nil:
	case ref.ID&refKind == 0:
		c.pieceAcked(ref.Span)
	case ref.ID&refKind == refNumbered:
		c.numberedAcked(ref.Span)
	case ref.ID&refKind == refReport:
		c.tuned.in.reportAcked(ref.Span.Start)
	}
}

func (c *Channel) pieceAcked(span reliability.Range) {
	s, out := c.set, &c.Out
	pending := out.Seq.Pending()
	out.Seq.Ack(span)
	acked := pending - out.Seq.Pending()
	if acked == 0 {
		return
	}
	c.NoteProgress(acked)
	// One ref may stand for several pieces, so their number is estimated from their bytes.
	pieces := int32((uint64(out.pieces)*acked + pending/2) / pending)
	out.pieces -= pieces
	s.pieces -= pieces
	if base := out.origin + out.Seq.Base(); base > out.Stream.Head {
		c.Acknowledged(base)
		if c.numberedOut().unsent() > 0 { // it may have waited for a close
			s.Activate(c)
		}
	}
}

// ItemLost queues what was lost to be sent again.
func (s *Set) ItemLost(ref reliability.Ref) {
	switch c := s.tracked(ref); {
	case c == nil || c.deferLoss(ref):
	case ref.ID&refKind == refNumbered:
		c.numberedLost(ref.Span)
	case ref.ID&refKind == refFloor:
		c.floorLost(ref.Span.Start)
	case ref.ID&refKind == refReport:
		c.tuned.in.reportLost(ref.Span.Start)
	case ref.Span.Len() == 0:
		s.Owe(c, true)
	default:
		c.Out.Seq.Lose(ref.Span)
		s.Activate(c)
	}
}
