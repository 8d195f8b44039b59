package stream

import (
	"fmt"

	"github.com/wiresocket-go/stack/channel/internal/state"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// IsItem reports whether an item is the streams'.
func IsItem(kind wire.ItemKind) bool {
	return kind >= wire.ItemStreamPiece && kind <= wire.ItemStreamTotals
}

// Receive takes in an item of the streams, with the errors of channel.Set.Receive.
func (t *Table) Receive(it *wire.Item) error {
	if t.err != nil {
		return state.ErrRefused
	}
	switch it.Kind {
	case wire.ItemStreamPiece:
		return t.receivePiece(it.Data)
	case wire.ItemStreamCredit:
		return t.receiveCredit(it.Data)
	case wire.ItemStreamEnd:
		return t.receiveEnd(it.Data)
	default:
		return t.receiveTotals(it.Data)
	}
}

// find returns the stream that an item names, or nil if that has been retired. An id of the
// peer's opens its stream and all before it (RFC 9000 section 3.2).
func (t *Table) find(id uint64) (*Stream, error) {
	if s := t.streams[id]; s != nil {
		return s, nil
	}
	number, own := id>>1, id&1 == t.own.side
	if own && number >= t.own.opened {
		return nil, violation("the peer named stream %d, which we have not opened", id)
	}
	if own || number < t.peer.accepted {
		return nil, nil
	}
	if err := t.peerOpened(number + 1); err != nil {
		return nil, err
	}
	return t.add(id), nil
}

// peerOpened notes that the peer has opened at least count streams.
func (t *Table) peerOpened(count uint64) error {
	if count > t.peer.retired+t.peer.limit {
		return violation("the peer opened more than %d streams", t.peer.limit)
	}
	if count > t.peer.opened {
		t.inUse += int(count - t.peer.opened)
		t.peer.opened = count
	}
	return nil
}

func (t *Table) receivePiece(data []byte) error {
	piece, err := wire.ParseStreamPiece(data)
	if err != nil {
		return err
	}
	s, err := t.find(piece.ID)
	if s == nil {
		return err
	}
	if err := s.claim(piece.Offset + uint64(len(piece.Data))); err != nil {
		return err
	}
	return s.receivePiece(piece.Offset, piece.Data)
}

func (t *Table) receiveCredit(data []byte) error {
	credit, err := wire.ParseStreamCredit(data)
	if err != nil {
		return err
	}
	s, err := t.find(credit.ID)
	if s == nil {
		return err
	}
	if credit.Read > s.out.written {
		return violation("the peer has read more than we wrote on stream %d", s.id)
	}
	s.out.read = max(s.out.read, credit.Read)
	s.out.limit = max(s.out.limit, credit.Read+credit.Window)
	s.touch()
	return nil
}

func (t *Table) receiveEnd(data []byte) error {
	end, err := wire.ParseStreamEnd(data)
	if err != nil {
		return err
	}
	s, err := t.find(end.ID)
	if s == nil {
		return err
	}
	if end.Size < s.in.end || end.Received > s.out.written {
		return violation("the peer ended stream %d with a wrong size", s.id)
	}
	if err := s.claim(end.Size); err != nil || end.Ending <= s.peerEnding {
		return err
	}
	s.peerEnding = end.Ending
	s.acknowledge(reliability.Range{End: end.Received}) // its ACKs may have been lost
	if end.Ending >= wire.StreamClosed {
		s.dropOutput()
		s.out.acked = min(s.out.acked, end.Received) // it has acknowledged the rest only to discard it
		s.raiseEnding(wire.StreamFinished)           // the peer needs our size, to release its credit
	}
	if end.Ending == wire.StreamAborted {
		if !s.aborted {
			s.code = end.Code
		}
		s.stopReading()
	}
	s.touch()
	t.retireIfDone(s)
	return nil
}

func (t *Table) receiveTotals(data []byte) error {
	totals, err := wire.ParseStreamTotals(data)
	if err != nil {
		return err
	}
	if totals.Retired > t.own.opened || totals.Released > t.sending.written {
		return fmt.Errorf("%w: the peer has freed more streams or bytes than we sent", state.ErrViolation)
	}
	if err := t.peerOpened(totals.Opened); err != nil {
		return err
	}
	t.own.retired = max(t.own.retired, totals.Retired)
	if totals.Released > t.sending.released {
		t.sending.released = totals.Released
		t.wakeStarved()
		t.wakeThrottled()
	}
	return nil
}

// FillsGap reports whether an item is a piece that its stream needs next, while later
// ones have arrived.
func (t *Table) FillsGap(it *wire.Item) bool {
	piece, err := wire.ParseStreamPiece(it.Data)
	s := t.streams[piece.ID]
	return err == nil && s != nil && s.in.queue != nil && len(s.in.queue.seq.Held()) > 0 && piece.Offset <= s.in.received
}
