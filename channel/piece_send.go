package channel

import (
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// An itemWriter builds a frame of the extended profile.
type itemWriter struct {
	b       []byte
	size    int
	channel uint8
}

// room returns how many bytes are left for items of this channel.
func (w *itemWriter) room(id uint8) int {
	switch {
	case len(w.b) == 0:
		return w.size - 1
	case id == w.channel:
		return w.size - len(w.b)
	default:
		return w.size - len(w.b) - 2 - int(id>>7)
	}
}

// use makes id the channel of the next item.
func (w *itemWriter) use(id uint8) {
	if len(w.b) == 0 {
		w.b = append(w.b, id)
	} else if id != w.channel {
		w.b = (&wire.Item{Kind: wire.ItemChannel, Value: uint64(id)}).Append(w.b)
	}
	w.channel = id
}

// pullItems is Pull in the extended profile. It fills the packet to the byte
// where it can, since only equal packets share a GSO send.
func (m *Mux) pullItems(number uint64, dst []byte, open Gate) (p Packet) {
	w := itemWriter{b: dst[:0], size: len(dst)}
	if m.prompt {
		m.writeCredits(number, &w)
	}
	for len(w.b) < w.size {
		l := m.pick(open)
		if l == nil {
			break
		}
		before := len(w.b)
		if !l.hasLoose() {
			l.writePiece(number, &w)
		} else if !l.writeLoose(&w) && before == 0 && w.size+int(m.shortfall) >= m.link.Room {
			if l.out.parts == nil {
				l.beginLoose()
			}
			p, _ = l.pullPart(dst)
			l.served += uint64(p.Len)
			p.Tracked = p.Len > 0
			return p
		}
		if len(w.b) == before {
			break
		}
		l.served += uint64(len(w.b) - before)
		p.Data = true
	}
	p.Len, p.Tracked = len(w.b), len(w.b) > 0
	return p
}

// writeLoose writes the unreliable events that fit, and reports whether any did.
func (l *lane) writeLoose(w *itemWriter) bool {
	q := &l.out.loose
	end := q.fit(w.room(l.id))
	if end == q.head || l.out.parts != nil {
		return false
	}
	w.use(l.id)
	w.b = q.appendTo(w.b, q.head, end)
	q.advance(end)
	return true
}

// writePiece writes as much as fits of what was lost or, failing that, is new.
func (l *lane) writePiece(number uint64, w *itemWriter) {
	m, out := l.mux, &l.out
	span, lost := out.seq.NextLost()
	if !lost {
		if out.admitted-out.next < uint64(w.size) {
			l.admit()
		}
		span = reliability.Range{Start: out.next - out.origin, End: out.admitted - out.origin}
	}
	room := wire.PieceCapacity(span.Start, w.room(l.id))
	if room <= 0 {
		return
	}
	span.End = min(span.End, span.Start+uint64(room))
	if lost {
		out.seq.Resend(span)
		m.stats.PacketsResent++
		m.stats.BytesResent += span.Len()
	} else {
		out.seq.Take(span.Len())
		start := l.repeatFrom(room - int(span.Len()))
		out.previous, out.next = out.next, out.next+span.Len()
		m.stats.BytesResent += out.previous - start
		span.Start = start - out.origin
	}
	w.use(l.id)
	w.b = wire.AppendPieceHeader(w.b, span.Start, int(span.Len()))
	w.b = out.stream.appendTo(w.b, out.origin+span.Start, out.origin+span.End)
	r := m.sent.grow()
	r.number, r.span, r.channel, r.done = number, span, l.id, false
}

// thinStream is the most packets in flight of a stream that repeats its pieces.
const thinStream = 32

// repeatFrom returns where a new piece should begin, given its spare room. On a
// lossy path a thin stream repeats its previous piece in that room, which mends
// a loss in the time between two events instead of in more than a round trip.
func (l *lane) repeatFrom(spare int) uint64 {
	m, out := l.mux, &l.out
	start := max(out.previous, out.stream.head)
	if !m.path.Lossy || len(m.active) > 1 || m.sent.n > thinStream || out.next-start > uint64(spare) {
		return out.next
	}
	return start
}

func (m *Mux) ackPieces(r record) {
	if !m.link.Extended || r.span.Len() == 0 { // a v1 ACK has freed its frames itself
		return
	}
	l := m.lane(r.channel)
	pending := l.out.seq.Pending()
	l.out.seq.Ack(r.span)
	l.out.advances += pending - l.out.seq.Pending()
	if base := l.out.origin + l.out.seq.Base(); base > l.out.stream.head {
		l.acknowledged(base)
	}
}
