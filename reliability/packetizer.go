package reliability

import (
	"math"
	"slices"
	"sort"
	"time"
	"unsafe"
)

// maxLostRefs bounds the refs of lost packets that wait for a late ACK.
const maxLostRefs = 4096

// A trackedRef says what one packet carried for one source.
type trackedRef struct {
	number  uint64
	ref     Ref
	source  uint8
	settled bool
}

// Packetizer is the part of an [Engine] that fills packets from sources, and remembers
// what each carried. It is an [Observer], and passes a packet's fate on to its sources.
// Use it alone only if something else decides when to send. The zero value has no sources.
type Packetizer struct {
	sources  []Source
	inFlight refQueue
	lost     *refQueue // made at the first loss
}

// Attach adds a source, which fills packets after those attached before it.
func (p *Packetizer) Attach(s Source) { p.insert(len(p.sources), s) }

// AttachFirst adds a source that fills packets ahead of all others. It must not be called
// from a method of a source.
func (p *Packetizer) AttachFirst(s Source) {
	p.insert(0, s)
	for _, q := range [...]*refQueue{&p.inFlight, p.lost} {
		for i := range q.len() {
			q.at(i).source++
		}
	}
}

func (p *Packetizer) insert(i int, s Source) {
	if len(p.sources) > math.MaxUint8 {
		panic("reliability: more than 256 sources")
	}
	p.sources = slices.Insert(p.sources, i, s)
}

// Next is [Source.Next] of all sources together.
func (p *Packetizer) Next(now time.Duration) (class Class, wake time.Duration) {
	class = ClassNone
	wake = Never
	for _, s := range p.sources {
		c, w := s.Next(now)
		class = min(class, c)
		wake = min(wake, w)
	}
	return class, wake
}

// Fill lets each source add to b, which [Builder.Reset] has prepared.
func (p *Packetizer) Fill(now time.Duration, b *Builder) { b.fill(now, p) }

func (p *Packetizer) track(number uint64, source uint8, ref Ref) {
	t := p.inFlight.push()
	t.number = number
	t.ref = ref
	t.source = source
	t.settled = false
}

// cancel reports the refs of a packet that was filled and not sent as lost. They are not
// kept for a late ACK, because the next packet may get the same number.
func (p *Packetizer) cancel(number uint64) {
	q := &p.inFlight
	for q.len() > 0 && q.at(q.len()-1).number == number {
		t := *q.at(q.len() - 1)
		q.n--
		p.sources[t.source].Lost(t.ref)
	}
}

// Acked implements [Observer].
func (p *Packetizer) Acked(numbers Range) {
	p.acked(&p.inFlight, numbers)
	if p.lost.len() > 0 {
		p.acked(p.lost, numbers)
	}
}

// acked reports adjacent spans of one ID, which is the usual case, in one call.
func (p *Packetizer) acked(q *refQueue, numbers Range) {
	run := trackedRef{settled: true}
	for i := q.search(numbers.Start); i < q.len() && q.at(i).number < numbers.End; i++ {
		t := q.at(i)
		switch {
		case t.settled:
		case run.settled:
			run = *t
		case t.source == run.source && t.ref.ID == run.ref.ID && t.ref.Span.Start == run.ref.Span.End &&
			t.ref.Span.Len() > 0 && run.ref.Span.Len() > 0:
			run.ref.Span.End = t.ref.Span.End
		default:
			p.sources[run.source].Acked(run.ref)
			run = *t
		}
		t.settled = true
	}
	if !run.settled {
		p.sources[run.source].Acked(run.ref)
	}
	q.dropSettled()
}

// Lost implements [Observer].
func (p *Packetizer) Lost(numbers Range) {
	q := &p.inFlight
	for i := q.search(numbers.Start); i < q.len() && q.at(i).number < numbers.End; i++ {
		if t := q.at(i); !t.settled {
			p.keepLost(*t)
			t.settled = true
			p.sources[t.source].Lost(t.ref)
		}
	}
	q.dropSettled()
}

// keepLost keeps the ref of a lost packet. Behind a deep queue the packet is only late,
// and its ACK comes long before that of any resend.
func (p *Packetizer) keepLost(t trackedRef) {
	if p.lost == nil {
		p.lost = new(refQueue)
	}
	q := p.lost
	if q.len() == maxLostRefs {
		q.pop()
	}
	q.push()
	i := q.len() - 1
	for ; i > 0 && q.at(i-1).number > t.number; i-- {
		*q.at(i) = *q.at(i - 1)
	}
	*q.at(i) = t
}

// Forget drops the refs of lost packets below a number, whose ACKs are no longer expected.
func (p *Packetizer) Forget(below uint64) {
	for p.lost.len() > 0 && p.lost.at(0).number < below {
		p.lost.pop()
	}
}

// Probe makes sure that something ack-eliciting waits to be sent at a probe timeout
// (RFC 9002 section 6.2.4), by declaring the oldest packets lost if need be. It reports
// false if there is nothing to send or to send again.
func (p *Packetizer) Probe(now time.Duration) bool { return p.probe(now, false) }

// probe is Probe. lost says that a source has just heard of a loss.
func (p *Packetizer) probe(now time.Duration, lost bool) bool {
	for {
		for _, s := range p.sources {
			// A less restrained class hides the data that waits behind it.
			class, _ := s.Next(now)
			if class == ClassPaced || class == ClassWindowed || lost && class != ClassNone {
				return true
			}
		}
		if p.inFlight.len() == 0 {
			return false
		}
		oldest := p.inFlight.at(0).number
		p.Lost(Range{oldest, oldest + 1})
		lost = true
	}
}

// Held returns the bytes that p has allocated for its records.
func (p *Packetizer) Held() int {
	n := len(p.inFlight.items)
	if p.lost != nil {
		n += len(p.lost.items)
	}
	return n * int(unsafe.Sizeof(trackedRef{}))
}

// Clear drops the sources and all records, for a connection that has ended or starts afresh.
// It must not be called from a method of a source.
func (p *Packetizer) Clear() { *p = Packetizer{} }

// Trim frees what an idle Packetizer keeps for its next packets.
func (p *Packetizer) Trim() {
	if p.inFlight.len() == 0 {
		p.inFlight = refQueue{}
		p.lost = nil
	}
}

// A refQueue is a ring of refs, by ascending packet number.
type refQueue struct {
	items    []trackedRef // its length is a power of two
	first, n uint32
}

func (q *refQueue) len() int {
	if q == nil {
		return 0
	}
	return int(q.n)
}

func (q *refQueue) at(i int) *trackedRef { return &q.items[(int(q.first)+i)&(len(q.items)-1)] }

// push adds an entry, with a stale value, for the caller to fill.
func (q *refQueue) push() *trackedRef {
	if int(q.n) == len(q.items) {
		items := make([]trackedRef, max(2, 2*q.n))
		n := copy(items, q.items[q.first:])
		copy(items[n:], q.items[:q.first])
		q.items = items
		q.first = 0
	}
	q.n++
	return q.at(int(q.n) - 1)
}

func (q *refQueue) pop() {
	q.first = (q.first + 1) & uint32(len(q.items)-1)
	q.n--
}

func (q *refQueue) dropSettled() {
	for q.n > 0 && q.at(0).settled {
		q.pop()
	}
}

// search returns the index of the first entry whose number is not below number.
func (q *refQueue) search(number uint64) int {
	if q.n == 0 || q.at(0).number >= number {
		return 0
	}
	return sort.Search(q.len(), func(i int) bool { return q.at(i).number >= number })
}
