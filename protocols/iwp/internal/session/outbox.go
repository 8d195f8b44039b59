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

// outbox holds the messages to send. A q names fragments and a [reliability.Path]
// wants packets, so it numbers each copy of a fragment and translates between the two.
type outbox struct {
	seqs     reliability.Sender // of messages; "lost" ones have a lost fragment
	messages map[uint64]*outgoing
	bytes    int
	fresh    uint64              // the first message with a fragment that was never sent
	packets  uint64              // the next packet's number
	arrived  []reliability.Range // packets that the Path has yet to hear of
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
	_, repair := o.seqs.NextLost()
	return repair || o.fresh < o.seqs.Next()
}

// take returns the next fragment, repairs first, and its packet. The outbox must be ready.
func (o *outbox) take() (inner.Fragment, reliability.Packet) {
	lost, repair := o.seqs.NextLost()
	seq := o.fresh
	if repair {
		seq = lost.Start
	}
	m := o.messages[seq]
	i := m.sent
	if repair {
		i = bits.TrailingZeros64(m.lost)
		m.resent |= 1 << i
		o.setLost(seq, m, m.lost&^(1<<i))
	} else if m.sent++; m.sent == len(m.fragments) {
		o.fresh++
	}
	m.fragments[i].packet = o.packets
	o.packets++
	return inner.Fragment{
		First: i == 0, Last: i == len(m.fragments)-1, Seq: uint32(seq), Total: m.total, Hash: m.hash,
		Offset: i * blockSize, Data: m.fragments[i].data[:blockLen(m.total, i)],
	}, reliability.Packet{Number: m.fragments[i].packet, Ambiguous: repair}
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

// ackNews is what a q has changed.
type ackNews struct {
	timed    bool // it names a fragment that was sent just once
	waiting  bool // the peer has the whole message, and is not reading
	progress bool // it names a fragment or a message for the first time
	released bool
	resumed  bool // released after waiting, so the peer is reading again
}

func (o *outbox) ack(a inner.Ack) (ackNews, error) {
	seq, complete := uint64(a.Seq), a.Flags&inner.AckComplete != 0
	m := o.messages[seq]
	switch {
	case seq >= o.seqs.Next(), seq >= o.fresh && complete:
		return ackNews{}, errStrayAck
	case m == nil:
		return ackNews{}, nil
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
	news := ackNews{timed: added&^m.resent != 0, waiting: !complete && m.waiting(), released: complete}
	news.progress = complete || added != 0 && !m.withheld // the answer to a poll is none
	m.withheld = m.withheld || news.waiting
	if complete {
		news.resumed = m.withheld
		o.release(seq, m)
	}
	return news, nil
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

// Acked implements [reliability.Observer]. It is old news, from ack.
func (o *outbox) Acked(reliability.Range) {}

// Lost implements [reliability.Observer].
func (o *outbox) Lost(packets reliability.Range) {
	for seq, m := range o.messages {
		lost := m.lost
		for open := lowBits(m.sent) &^ m.acked; open != 0; open &= open - 1 {
			i := bits.TrailingZeros64(open)
			if n := m.fragments[i].packet; packets.Start <= n && n < packets.End {
				lost |= 1 << i
			}
		}
		o.setLost(seq, m, lost)
	}
}
