package channel

import (
	"slices"
	"sort"
	"unsafe"

	"github.com/wiresocket-go/stack/reliability"
)

// A record says what a tracked packet carried for one lane.
type record struct {
	number  uint64
	span    reliability.Range // frames (v1) or bytes; empty for a credit
	channel uint8
	done    bool
}

const recordSize = int(unsafe.Sizeof(record{}))

// Acked tells m that the packets with these numbers have arrived. That counts even
// after [Mux.Lost], and a repeat does no harm.
func (m *Mux) Acked(numbers reliability.Range) {
	// Neighbouring pieces of one lane, the usual case, are acknowledged as one.
	var run record
	m.settle(numbers, func(r *record) {
		if r.channel == run.channel && r.span.Start == run.span.End {
			run.span.End = r.span.End
			return
		}
		m.ackPieces(run)
		run = *r
	})
	m.ackPieces(run)
	if m.busy != nil && m.busy.givenUp.n > 0 {
		settleIn(&m.busy.givenUp, numbers, func(r *record) { m.ackPieces(*r) })
		m.dropMended()
	}
}

// Lost tells m to send again what the packets with these numbers carried.
func (m *Mux) Lost(numbers reliability.Range) { m.settle(numbers, m.resend) }

func (m *Mux) resend(r *record) {
	l := m.lane(r.channel)
	switch {
	case !m.link.Extended:
		l.frameLost(r)
	case r.span.Len() == 0:
		m.owe(l, true)
	default:
		l.out.seq.Lose(r.span)
		m.activate(l)
		m.giveUp(*r)
	}
}

// maxGivenUp bounds the records that wait for a late ACK.
const maxGivenUp = 4096

// giveUp keeps the record of a lost piece until the piece is acknowledged. Behind a
// deep queue the packet is only late, and its ACK comes long before that of any resend.
func (m *Mux) giveUp(r record) {
	s := &m.contention().givenUp
	if s.n == maxGivenUp {
		s.pop()
	}
	s.grow()
	i := s.n - 1
	for ; i > 0 && s.at(i-1).number > r.number; i-- {
		*s.at(i) = *s.at(i - 1)
	}
	r.done = false
	*s.at(i) = r
}

// dropMended drops the oldest records of lost pieces, as far as those have been acknowledged.
func (m *Mux) dropMended() {
	for s := &m.busy.givenUp; s.n > 0; s.pop() {
		if r := s.at(0); !r.done && r.span.End > m.lane(r.channel).out.seq.Base() {
			return
		}
	}
}

// settle calls f for each open record of these packets, and closes it.
func (m *Mux) settle(numbers reliability.Range, f func(*record)) {
	settleIn(&m.sent, numbers, f)
	m.dropSettled()
}

func settleIn(s *ring[record], numbers reliability.Range, f func(*record)) {
	i := 0
	if s.n > 0 && s.at(0).number < numbers.Start {
		i = sort.Search(s.n, func(i int) bool { return s.at(i).number >= numbers.Start })
	}
	for ; i < s.n && s.at(i).number < numbers.End; i++ {
		if r := s.at(i); !r.done {
			r.done = true
			f(r)
		}
	}
}

func (m *Mux) dropSettled() {
	for m.sent.n > 0 && m.sent.at(0).done {
		m.sent.pop()
	}
}

// forget closes the records of a lane that has given up what they carried.
func (m *Mux) forget(l *lane) {
	for i := range m.sent.n {
		if r := m.sent.at(i); r.channel == l.id && r.span.Len() > 0 {
			r.done = true
		}
	}
}

// Probe makes sure that there is something to send at a probe timeout, by
// resending the oldest packet if need be. It reports false if nothing that m
// sent is outstanding.
func (m *Mux) Probe() bool {
	for !m.willTrack() {
		if m.sent.n == 0 {
			return false
		}
		m.Lost(one(m.sent.at(0).number))
	}
	return true
}

// willTrack reports whether anything waits that the peer is going to acknowledge.
func (m *Mux) willTrack() bool {
	if m.link.Extended {
		return m.Next() != GateNone
	}
	return m.started && slices.ContainsFunc(m.active, func(l *lane) bool {
		return l.out.parts != nil && l.out.parts.number != 0 || l.hasFrame()
	})
}
