package session

import (
	"errors"
	"math/bits"

	"github.com/wiresocket-go/stack/protocols/iwp/internal/inner"
	"github.com/wiresocket-go/stack/reliability"
)

var errStrayAck = errors.New("acknowledgement of what was never sent")

// outgoing is a message that the peer has not yet called complete.
type outgoing struct {
	total     int
	hash      [32]byte
	fragments []sentFragment
	sent      int  // how many have left at least once
	withheld  bool // it has been waiting
	// A bit for each fragment, as in a q.
	acked, lost, resent uint64
}

type sentFragment struct {
	data   *block
	packet uint64 // the number of its latest copy
}

// waiting reports whether the peer has all of m, yet withholds completion.
func (m *outgoing) waiting() bool { return m.acked == lowBits(len(m.fragments)) }

// outbox holds the messages to send. A q names fragments and the engine takes packet
// numbers, so each fragment keeps the number of its latest copy.
type outbox struct {
	seqs     reliability.Sender // of messages; "lost" ones have a lost fragment
	messages map[uint64]*outgoing
	bytes    int
	fresh    uint64              // the first message with a fragment that was never sent
	arrived  []reliability.Range // packets that the engine has yet to hear of
}

func (o *outbox) fits(size int) bool {
	return o.bytes+size <= maxUnacked && o.seqs.Next() < o.seqs.Base()+messageWindow
}

func (o *outbox) push(p []byte, hash [32]byte) {
	m := outgoings.get()
	*m = outgoing{total: len(p), hash: hash, fragments: m.fragments[:0]}
	for i := range blockCount(len(p)) {
		data := blocks.get()
		copy(data[:], p[i*blockSize:])
		m.fragments = append(m.fragments, sentFragment{data: data})
	}
	o.messages[o.seqs.Take(1).Start] = m
	o.bytes += len(p)
}

func (o *outbox) ready() bool {
	_, resend := o.seqs.NextLost()
	return resend || o.fresh < o.seqs.Next()
}

// take returns the fragment for the packet with this number, resends first. The outbox must be ready.
func (o *outbox) take(packet uint64) (f inner.Fragment, resend bool) {
	lost, resend := o.seqs.NextLost()
	seq := o.fresh
	if resend {
		seq = lost.Start
	}
	m := o.messages[seq]
	i := m.sent
	if resend {
		i = bits.TrailingZeros64(m.lost)
		m.resent |= 1 << i
		o.setLost(seq, m, m.lost&^(1<<i))
	} else {
		m.sent++
		if m.sent == len(m.fragments) {
			o.fresh++
		}
	}
	m.fragments[i].packet = packet
	return inner.Fragment{
		First: i == 0, Last: i == len(m.fragments)-1, Seq: uint32(seq), Total: m.total, Hash: m.hash,
		Offset: i * blockSize, Data: m.fragments[i].data[:blockLen(m.total, i)],
	}, resend
}

func (o *outbox) setLost(seq uint64, m *outgoing, lost uint64) {
	switch lost {
	case m.lost:
	case 0:
		o.seqs.Resend(one(seq))
	default:
		o.seqs.Lose(one(seq))
	}
	m.lost = lost
}

func one(n uint64) reliability.Range { return reliability.Range{Start: n, End: n + 1} }

// ackResult is what a q has changed.
type ackResult struct {
	timed    bool // it names a fragment that was sent just once
	waiting  bool // the peer has the whole message, and is not reading
	progress bool // it names a fragment or a message for the first time
	released bool
	resumed  bool // released after waiting, so the peer is reading again
}

func (o *outbox) ack(a inner.Ack) (ackResult, error) {
	seq, complete := uint64(a.Seq), a.Flags&inner.AckComplete != 0
	m := o.messages[seq]
	switch {
	case seq >= o.seqs.Next(), seq >= o.fresh && complete:
		return ackResult{}, errStrayAck
	case m == nil:
		return ackResult{}, nil
	}
	added := lowBits(m.sent) &^ m.acked
	if !complete {
		added &= a.Bitmap
	}
	for rest := added; rest != 0; rest &= rest - 1 {
		o.noteArrival(m.fragments[bits.TrailingZeros64(rest)].packet)
	}
	m.acked |= added
	o.setLost(seq, m, m.lost&^added)
	result := ackResult{timed: added&^m.resent != 0, waiting: !complete && m.waiting(), released: complete}
	result.progress = complete || added != 0 && !m.withheld // the answer to a poll is no progress
	m.withheld = m.withheld || result.waiting
	if complete {
		result.resumed = m.withheld
		o.release(seq, m)
	}
	return result, nil
}

func (o *outbox) noteArrival(packet uint64) {
	if last := len(o.arrived) - 1; last >= 0 && o.arrived[last].End == packet {
		o.arrived[last].End++
	} else {
		o.arrived = append(o.arrived, one(packet))
	}
}

func (o *outbox) release(seq uint64, m *outgoing) {
	o.seqs.Ack(one(seq))
	delete(o.messages, seq)
	o.bytes -= m.total
	for _, f := range m.fragments {
		blocks.put(f.data)
	}
	clear(m.fragments)
	outgoings.put(m)
}

// poll resends the s of each waiting message, in case its last q was lost.
func (o *outbox) poll() {
	for seq, m := range o.messages {
		if m.waiting() {
			m.acked &^= 1
			o.setLost(seq, m, 1)
		}
	}
}

// lose has fragments of a message resent, unless a q has named them.
func (o *outbox) lose(seq, fragments uint64) {
	if m := o.messages[seq]; m != nil {
		o.setLost(seq, m, m.lost|fragments&^m.acked)
	}
}
