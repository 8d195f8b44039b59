package reliability

import (
	"math"
	"slices"
	"time"
)

const maxAckRanges = 32

// flow is a sender and a receiver built from this package. Its unit is a frame:
// one packet, or in the manner of v1 several that are acknowledged together.
type flow struct {
	net *network

	parts     int    // datagrams in a frame
	size      int    // of each
	v1        bool   // ACKs name frames, and 64 may be in flight
	available uint64 // frames that the application has written

	probesTwice bool // both packets of a probe carry the oldest frame

	path      Path
	out       Sender
	sendTimer timer
	frames    []uint64          // by packet number
	numbers   map[uint64]uint64 // in v1, each frame's last packet number
	current   struct {
		frame  uint64
		left   int
		began  time.Duration
		resend bool
	}
	sent, resent int // frames
	paced        int // times that the pacer held data back

	in        Receiver
	log       AckLog
	acks      AckTimer
	ackTimer  timer
	partial   map[uint64]map[int]bool
	delivered int // bytes, in any order
	acksSent  int
	onInOrder func(frame uint64)
}

// addFlow starts a bulk flow, which options may turn into something else.
func (n *network) addFlow(options ...func(*flow)) *flow {
	f := &flow{
		net: n, parts: 1, size: fullSize, available: math.MaxUint64,
		numbers: map[uint64]uint64{}, partial: map[uint64]map[int]bool{},
	}
	f.sendTimer = timer{net: n, fire: f.pump}
	f.ackTimer = timer{net: n, fire: f.acknowledge}
	f.path.Init(PathConfig{Seed: n.random.Uint64()})
	f.path.SampleRTT(n.now, n.rtt+ms)
	for _, option := range options {
		option(f)
	}
	f.pump()
	return f
}

func v1Frames(parts int) func(*flow) { return func(f *flow) { f.v1, f.parts = true, parts } }

func silent(f *flow) { f.available = 0 }

func (f *flow) write(frames uint64) {
	f.available += frames
	f.pump()
}

func (f *flow) Acked(r Range) { f.eachFrame(r, f.out.Ack) }
func (f *flow) Lost(r Range)  { f.eachFrame(r, f.out.Lose) }

func (f *flow) eachFrame(numbers Range, do func(Range)) {
	for _, frame := range f.frames[numbers.Start:numbers.End] {
		do(Range{frame, frame + 1})
	}
}

func (f *flow) pump() {
	now := f.net.now
	if f.path.Expire(now, f) && f.probesTwice {
		if r, ok := f.out.NextLost(); ok && f.startFrame() {
			f.sendPart()
			f.out.Lose(Range{r.Start, r.Start + 1})
		}
	}
	paced, window := f.path.Allowance(now)
	for f.current.left > 0 || window > 0 {
		if paced <= 0 {
			if _, lost := f.out.NextLost(); lost || f.current.left > 0 || f.hasNew() {
				f.paced++
				f.sendTimer.set(f.path.NextSend(now))
			}
			break
		}
		if f.current.left == 0 && !f.startFrame() {
			f.path.Idle()
			break
		}
		f.sendPart()
		paced -= f.size
		if f.current.left == 0 {
			window -= f.size * f.parts
		}
	}
	f.sendTimer.set(f.path.Deadline())
}

func (f *flow) hasNew() bool {
	return f.out.Next() < f.available && (!f.v1 || f.out.Next()-f.out.Base() < 64)
}

func (f *flow) startFrame() bool {
	r, resend := f.out.NextLost()
	switch {
	case resend:
		f.out.Resend(Range{r.Start, r.Start + 1})
		f.resent++
	case f.hasNew():
		r = f.out.Take(1)
	default:
		return false
	}
	f.sent++
	f.current.frame = r.Start
	f.current.left = f.parts
	f.current.began = f.net.now
	f.current.resend = resend
	return true
}

func (f *flow) sendPart() {
	f.current.left--
	frame, part, number := f.current.frame, f.current.left, uint64(len(f.frames))
	f.net.forward(f.size, func() { f.receive(number, frame, part) })
	// A resend may be acknowledged before its last part has left.
	if part > 0 || f.out.Acked(frame) {
		f.path.SentPart(f.net.now, f.size)
		return
	}
	f.frames = append(f.frames, frame)
	if f.v1 {
		f.numbers[frame] = number
	}
	f.path.Sent(f.net.now, Packet{
		Number: number, Size: f.size * f.parts, Parts: f.parts,
		Began: f.current.began, Ambiguous: f.v1 && f.current.resend,
	})
}

func (f *flow) receive(number, frame uint64, part int) {
	now := f.net.now
	if f.parts > 1 {
		if f.partial[frame] == nil {
			f.partial[frame] = map[int]bool{}
		}
		f.partial[frame][part] = true
		if len(f.partial[frame]) < f.parts {
			return
		}
		delete(f.partial, frame)
	}
	urgent := frame != f.in.End()
	if !f.v1 {
		urgent = f.log.Add(now, number)
	}
	next, duplicate := f.in.Next(), f.in.Has(frame)
	if f.in.Add(Range{frame, frame + 1}) && !duplicate {
		f.delivered += f.size * f.parts
	}
	for ; f.onInOrder != nil && next < f.in.Next(); next++ {
		f.onInOrder(next)
	}
	f.acks.Received(now, f.parts, urgent, f.net.rtt, defaultMaxAckDelay)
	f.acknowledge()
}

func (f *flow) acknowledge() {
	now := f.net.now
	if due := f.acks.Deadline(); due > now {
		f.ackTimer.set(due)
		return
	}
	f.acks.Sent(now)
	f.acksSent++
	if f.v1 {
		frames := append(slices.Clone(f.in.Held()), Range{0, f.in.Next()})
		f.net.back(func() { f.takeAck(f.toNumbers(frames), -1) })
		return
	}
	ranges, delay := f.log.Report(now, nil, maxAckRanges)
	f.net.back(func() { f.takeAck(ranges, delay) })
}

func (f *flow) toNumbers(frames []Range) []Range {
	var numbers Ranges
	for frame, number := range f.numbers {
		if slices.ContainsFunc(frames, func(r Range) bool { return r.Start <= frame && frame < r.End }) {
			numbers.Add(Range{number, number + 1})
			delete(f.numbers, frame)
		}
	}
	return numbers.All()
}

func (f *flow) takeAck(ranges []Range, delay time.Duration) {
	f.path.Ack(f.net.now, ranges, delay, f)
	f.pump()
}

// share runs the network for d, and returns what f delivered of the usable rate.
func (f *flow) share(d time.Duration) float64 {
	before := f.delivered
	f.net.run(d)
	return float64(f.delivered-before) / d.Seconds() / f.net.usable()
}

func percentile(samples []time.Duration, p int) time.Duration {
	return slices.Sorted(slices.Values(samples))[len(samples)*p/100]
}
