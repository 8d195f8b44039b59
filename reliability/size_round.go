package reliability

import (
	"math"
	"slices"
	"time"
)

// maxRoundProbes bounds the padded probes of one round.
const maxRoundProbes = 4

// commonSizes are the UDP payloads of Ethernet and of jumbo frames, over IPv6 and IPv4. Most
// paths have one of them, so they are tried first.
var commonSizes = [...]int{1452, 1472, 8952, 8972}

// A probeRound is the probes of a [SizeDiscovery] that are under way together: padded ones by
// ascending size, and then one or two control probes.
type probeRound struct {
	first          uint64        // the ID of the first probe
	base           int           // the size in use when the round began
	sentAt         time.Duration // of the latest probe
	sizes          [maxRoundProbes + 2]uint16
	count, sent    uint8
	settled, acked uint8 // a bit for each probe
}

// clear ends the round. Its IDs are not used again.
func (r *probeRound) clear() { *r = probeRound{first: r.first + uint64(r.count)} }

func (r *probeRound) add(size int) {
	r.sizes[r.count] = uint16(size)
	r.count++
}

// planCheck plans probes of the size in use. One is nearly always enough to show that it passes.
// To show that it does not takes enough that chance is unlikely to lose them all.
func (r *probeRound) planCheck(size, failures int) {
	r.base = size
	for range min(1+2*failures, maxRoundProbes) {
		r.add(size)
	}
	r.add(0)
	r.add(0) // nothing else may be drawing ACKs, so losing the only one would cost a probe timeout
}

// planSearch plans probes above size, up to limit. The first is 1% larger: the search ends when
// that keeps being lost. The others are below tooLarge, and cut the rest of the range into four.
func (r *probeRound) planSearch(size, tooLarge, limit int) {
	r.base = size
	step := min(size+size/100+1, limit)
	r.add(step)
	top := min(tooLarge-1, limit)
	for _, candidate := range candidates(size, step, top, top == limit) {
		if candidate > int(r.sizes[r.count-1]) && candidate <= top {
			r.add(candidate)
		}
	}
	r.add(0)
}

// candidates returns ascending sizes to try between step and top. open says that top is the
// limit, and that no smaller size has been lost.
func candidates(size, step, top int, open bool) (sizes [maxRoundProbes - 1]int) {
	if !open && slices.Contains(commonSizes[:], size) {
		return sizes // this is most likely the path's size, which step is enough to confirm
	}
	ratio := float64(top) / float64(step)
	for i := range sizes {
		sizes[i] = int(float64(step) * math.Pow(ratio, float64(i+1)/float64(len(sizes)+1)))
	}
	n := 0
	for _, common := range commonSizes {
		if common > step && common <= top && n < len(sizes)-1 {
			sizes[n] = common
			n++
		}
	}
	if open {
		sizes[len(sizes)-1] = top
	}
	slices.Sort(sizes[:])
	return sizes
}

func (r *probeRound) next() (SizeProbe, bool) {
	if r.sent == r.count {
		return SizeProbe{}, false
	}
	return SizeProbe{ID: r.first + uint64(r.sent), Size: int(r.sizes[r.sent])}, true
}

func (r *probeRound) settle(id uint64, acked bool) {
	if id < r.first || id-r.first >= uint64(r.sent) {
		return
	}
	bit := uint8(1) << (id - r.first)
	r.settled |= bit
	if acked {
		r.acked |= bit
	}
}

func (r *probeRound) finished() bool { return r.count > 0 && r.settled == 1<<r.count-1 }

func (r *probeRound) controlArrived() bool { return r.acked>>slices.Index(r.sizes[:], 0) != 0 }

// leastAbove returns the size of the smallest probe that is larger than size.
func (r *probeRound) leastAbove(size int) int {
	for _, probe := range r.sizes[:r.count] {
		if int(probe) > size {
			return int(probe)
		}
	}
	return math.MaxInt
}
