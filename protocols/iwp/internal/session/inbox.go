package session

import (
	"errors"
	"hash"
	"slices"

	"github.com/wiresocket-go/stack/protocols/iwp/internal/inner"
	"github.com/wiresocket-go/stack/reliability"
)

var (
	errPastWindow = errors.New("fragment past the window")
	errPastTotal  = errors.New("fragment past the end of its message")
	errNoRoom     = errors.New("no room for a fragment")
)

// maxUnread is how many blocks are acknowledged ahead of the application. An empty
// message counts as one.
const maxUnread = 768

// inbox puts messages together, and holds them for the application.
type inbox struct {
	done   reliability.Receiver // the messages that are acknowledged as complete
	open   map[uint32]*incoming // the others
	held   int                  // blocks, in all messages
	hasher hash.Hash
	sum    [32]byte

	// Verified messages form a list. Those from withheld on are not yet
	// acknowledged, because the application is behind.
	first, withheld, last *incoming
	unread                int // blocks before withheld

	completions seqQueue // owed a q at once
	partials    seqQueue // owed one soon, if they are still open
}

// add stores a fragment. [ErrPeerBroken] is the one error that must end the session.
func (b *inbox) add(f *inner.Fragment) error {
	switch seq := uint64(f.Seq); {
	case b.done.Has(seq):
		b.acknowledge(f.Seq)
		return nil
	case seq >= b.done.Next()+messageWindow:
		return errPastWindow
	}
	m, known := b.open[f.Seq]
	if !known {
		m = incomings.get()
		*m = incoming{seq: f.Seq, parts: m.parts[:0]}
	}
	if err := b.store(m, f); err != nil {
		if !known {
			incomings.put(m)
		}
		return err
	}
	if !known {
		b.open[f.Seq] = m
	}
	if !m.verified && m.complete() {
		if err := b.verify(m); err != nil {
			return err
		}
	}
	if !m.due && !b.done.Has(uint64(f.Seq)) {
		m.due = true
		b.partials.push(f.Seq)
	}
	return nil
}

func (b *inbox) store(m *incoming, f *inner.Fragment) error {
	data := f.Data
	switch {
	case f.First && m.started && (f.Total != m.total || f.Hash != m.hash):
		return ErrPeerBroken
	case f.First:
		data = data[:min(len(data), f.Total)]
	case m.started && f.Offset >= m.total:
		return errPastTotal
	case m.started:
		data = data[:min(len(data), m.total-f.Offset)]
	}
	if m.verified { // its bytes are final
		return nil
	}
	if b.held+m.missing(f.Offset, len(data)) > maxHeld {
		return errNoRoom
	}
	b.held -= m.held
	if f.First {
		m.started = true
		m.total = f.Total
		m.hash = f.Hash
		m.truncate(m.total)
	}
	m.write(f.Offset, data)
	b.held += m.held
	return nil
}

func (b *inbox) verify(m *incoming) error {
	b.hasher.Reset()
	for i := range m.parts {
		b.hasher.Write(m.bytes(i))
	}
	if [32]byte(b.hasher.Sum(b.sum[:0])) != m.hash {
		return ErrPeerBroken
	}
	m.verified = true
	if b.first == nil {
		b.first = m
	} else {
		b.last.next = m
	}
	b.last = m
	if b.withheld == nil {
		b.withheld = m
	}
	b.admit()
	return nil
}

// admit acknowledges as many verified messages as there is room for.
func (b *inbox) admit() {
	for m := b.withheld; m != nil && b.unread+blockCount(m.total) <= maxUnread; m = m.next {
		b.unread += blockCount(m.total)
		b.withheld = m.next
		b.done.Add(one(uint64(m.seq)))
		delete(b.open, m.seq)
		b.acknowledge(m.seq)
	}
}

// acknowledge owes a q for a complete message. If the socket is so far behind that
// the list is full, the peer will ask again.
func (b *inbox) acknowledge(seq uint32) {
	if n := b.completions.len(); n == 0 || n < 2*messageWindow && b.completions.last() != seq {
		b.completions.push(seq)
	}
}

// read returns the oldest message, which must exist, in buf if that has the capacity.
func (b *inbox) read(buf []byte) []byte {
	m := b.first
	buf = slices.Grow(buf[:0], m.total)
	for i := range m.parts {
		buf = append(buf, m.bytes(i)...)
	}
	b.first = m.next
	m.next = nil
	if b.first == nil {
		b.last = nil
	}
	b.held -= m.held
	b.unread -= blockCount(m.total)
	m.truncate(0)
	incomings.put(m)
	b.admit()
	return buf
}

// takeAck returns the next q that is owed, completions first.
func (b *inbox) takeAck() (a inner.Ack, ok bool) {
	if b.completions.len() > 0 {
		return inner.Ack{Flags: inner.AckComplete, Seq: b.completions.pop()}, true
	}
	for b.partials.len() > 0 {
		seq := b.partials.pop()
		if m := b.open[seq]; m != nil {
			m.due = false
			return inner.Ack{Seq: seq, Bitmap: m.bitmap()}, true
		}
	}
	return inner.Ack{}, false
}

// seqQueue is a queue of message numbers.
type seqQueue struct {
	seqs []uint32
	head int // those before it have left
}

func (q *seqQueue) len() int        { return len(q.seqs) - q.head }
func (q *seqQueue) last() uint32    { return q.seqs[len(q.seqs)-1] }
func (q *seqQueue) push(seq uint32) { q.seqs = append(q.seqs, seq) }

func (q *seqQueue) pop() uint32 {
	seq := q.seqs[q.head]
	q.head++
	if q.head >= q.len() {
		q.seqs = slices.Delete(q.seqs, 0, q.head)
		q.head = 0
	}
	return seq
}
