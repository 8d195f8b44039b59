package reliability

import (
	"sort"
	"time"
)

// packetState is what is known of a sent packet.
type packetState uint8

const (
	outstanding packetState = iota
	probed                  // given up at a probe timeout, with no evidence yet
	missing                 // declared lost; kept a while in case its ACK comes after all
	settled                 // acknowledged or forgotten
)

// sentPacket is kept to 32 bytes: a fast long path has many thousands.
type sentPacket struct {
	number    uint64
	at        time.Duration
	size      uint32
	skip      uint32 // if settled: this many entries from here on are all settled
	datagram  uint16 // the size of each of its parts
	state     packetState
	tag       uint8 // the controller's
	ambiguous bool
	marked    bool // sent as ECT(0)
	sizeProbe bool
	isolated  bool // sent so long after the one before that it is acknowledged at once
}

func (s *sentPacket) settle() { s.state, s.skip = settled, 1 }

var sentPool slicePool[sentPacket]

// record lists sent packets by ascending number.
type record struct {
	packets     []sentPacket
	head        int // entries before this are no longer in use
	open        int // entries before this are missing or settled
	outstanding int // how many entries are in flight
}

// push adds an entry for the caller to fill.
func (r *record) push() *sentPacket {
	if len(r.packets) == cap(r.packets) {
		r.makeRoom()
	}
	r.outstanding++
	r.packets = r.packets[:len(r.packets)+1]
	return &r.packets[len(r.packets)-1]
}

// markSizeProbe marks the latest entry, if it has this number.
func (r *record) markSizeProbe(number uint64) {
	if last := len(r.packets) - 1; last >= 0 && r.packets[last].number == number {
		r.packets[last].sizeProbe = true
	}
}

// makeRoom moves the live entries to the front of a slice twice their number.
func (r *record) makeRoom() {
	live := r.packets[r.head:]
	if want := max(2*len(live), keptCap); want <= cap(r.packets) && want > cap(r.packets)/4 {
		r.packets = append(r.packets[:0], live...)
	} else {
		moved := append(sentPool.get(want), live...)
		sentPool.put(r.packets)
		r.packets = moved
	}
	r.head, r.open = 0, r.open-r.head
}

// find returns the index of the first live entry numbered n or above.
func (r *record) find(n uint64) int {
	live := r.packets[r.head:]
	if len(live) == 0 || n <= live[0].number {
		return r.head
	}
	// Numbers ascend by at least one, which bounds the index and often hits it.
	if d := n - live[0].number; d < uint64(len(live)) {
		if live[d].number == n {
			return r.head + int(d)
		}
		live = live[:d]
	}
	return r.head + sort.Search(len(live), func(i int) bool { return live[i].number >= n })
}

// settleAll settles the entries in numbers, first passing each that is not yet
// settled to visit. It leaves a shortcut, so that a range costs next to nothing
// when it is repeated.
func (r *record) settleAll(numbers Range, visit func(i int, s *sentPacket)) {
	first := r.find(numbers.Start)
	i := first
	for i < len(r.packets) && r.packets[i].number < numbers.End {
		s := &r.packets[i]
		if s.state != settled {
			visit(i, s)
			s.settle()
		}
		i += int(s.skip)
	}
	if i > first {
		r.packets[first].skip = uint32(i - first)
	}
}

// oldestFlying returns nil if nothing is in flight.
func (r *record) oldestFlying() *sentPacket {
	for i := r.open; r.outstanding > 0; i++ {
		if r.packets[i].state == outstanding {
			return &r.packets[i]
		}
	}
	return nil
}

// prune drops entries that no longer matter: the settled, the missing that left
// before missingBefore, and the probed that left before probedBefore.
func (r *record) prune(missingBefore, probedBefore time.Duration) {
	for r.head < len(r.packets) {
		s := &r.packets[r.head]
		if s.state == settled {
			r.head += int(s.skip)
			continue
		}
		expired := s.state == missing && s.at < missingBefore || s.state == probed && s.at < probedBefore
		if !expired {
			break
		}
		r.head++
	}
	r.open = max(r.open, r.head)
	for r.open < len(r.packets) && r.packets[r.open].state >= missing {
		r.open++
	}
	if r.head == len(r.packets) {
		r.clear()
	}
}

// shrink gives up a large slice when nothing is in flight, for no timer will
// come to prune it. Only the last few unsettled entries survive.
func (r *record) shrink() {
	if r.outstanding > 0 || cap(r.packets) <= keptCap {
		return
	}
	var last [keptCap]sentPacket
	n := keptCap
	for i := len(r.packets) - 1; i >= r.head && n > 0; i-- {
		if r.packets[i].state != settled {
			n--
			last[n] = r.packets[i]
		}
	}
	sentPool.put(r.packets)
	*r = record{packets: append(sentPool.get(keptCap), last[n:]...)}
}

func (r *record) clear() {
	sentPool.put(r.packets)
	*r = record{}
}

// run gathers neighbouring entries of the record into ranges for an Observer.
type run struct {
	numbers Range
	next    int // the index that would extend it
}

// add extends the run by entry i. If that begins a new run, it returns the old.
func (r *run) add(i int, number uint64) (done Range, ok bool) {
	if i != r.next || r.numbers.Len() == 0 {
		done = r.numbers
		r.numbers.Start = number
	}
	r.numbers.End = number + 1
	r.next = i + 1
	return done, done.Len() > 0
}
