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

// Acked tells m that the packets with these numbers have arrived.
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
	}
}

// settle calls f for each open record of these packets, and closes it.
func (m *Mux) settle(numbers reliability.Range, f func(*record)) {
	s := &m.sent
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
	m.dropSettled()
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
