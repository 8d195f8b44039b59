package reliability

import "math"

const (
	// The most loss that can pass for random: of packets, and of messages that
	// are lost whole with any one of their packets.
	maxRandomLoss        = 0.2
	maxRandomMessageLoss = 0.6

	// lossTolerance is the share that may be lost on top, with no reaction.
	lossTolerance = 0.02
)

type lossLevel uint8

const (
	usual    lossLevel = iota
	raised             // more than usual, but perhaps bad luck
	overflow           // more than chance explains
)

// lossModel estimates the share of bytes that the path loses whatever we do.
// It sees only packets sent below the bandwidth, so that loss from a queue that
// we overfill cannot pass for random and be answered by sending more.
type lossModel struct {
	lost, total int64 // bytes sent below the bandwidth

	// Loss beyond the expected, and its variance, in packets. They add up over
	// rounds in a row, because on a slow path one round proves nothing.
	surplus, variance float64
}

func (m *lossModel) observe(acked, lost int64) {
	m.lost += lost
	m.total += acked + lost
}

func (m *lossModel) age() { m.lost, m.total = m.lost-m.lost/8, m.total-m.total/8 }

// judge splits a round's loss. It returns the bytes that chance explains, and
// how severe the rest is. Each loss takes unit bytes.
func (m *lossModel) judge(r *round, unit, packetSize int64) (random int64, level lossLevel) {
	u := float64(unit)
	most := min(maxRandomLoss*u/float64(packetSize), maxRandomMessageLoss)
	lost, total := float64(m.lost)/u, float64(m.total)/u

	// With few samples, use a low estimate to make up for loss, and a high one to detect overflow.
	low := min(lost/(total+4), most)
	high := min((lost+10*most)/(total+10), most)

	packets := float64(r.acked+r.lost) / u
	m.surplus += float64(r.lost)/u - (high+lossTolerance)*packets
	m.variance += high * (1 - high) * packets
	if m.surplus > 3*math.Sqrt(m.variance)+1 {
		level = overflow
	} else if expected := low * packets; float64(r.lost)/u > 2*expected+2*math.Sqrt(expected) {
		level = raised
	}
	if level == overflow || m.surplus <= 0 {
		m.surplus = 0
		m.variance = 0
	}
	return min(r.lost, int64(float64(r.acked)*low/(1-low))), level
}

// retract takes back bytes that were thought lost.
func (m *lossModel) retract(size int64) { m.observe(0, -min(size, m.lost)) }
