package reliability

import (
	"math"
	"time"
)

const (
	// maxRandomLoss is the most loss that can pass for random. A message of several packets
	// is lost with any one of them, so maxExtremeLoss is allowed for those. It is also allowed once
	// heavy loss has outlasted lastingTrials backoffs in a row, which no policer's does.
	lastingTrials  = 5
	maxRandomLoss  = 0.35
	maxExtremeLoss = 0.7
	// Without proof, random loss above maxUnprovenLoss is believed for trustedRounds out of
	// every doubtCycle.
	maxUnprovenLoss = 0.02
	trustedRounds   = 30
	doubtCycle      = 120
	// After standingRounds with a queue, no loss passes for random.
	standingRounds = 20
	// startingLosses is the least surplus that ends a slow start.
	startingLosses = 2.5
	// lossMemory is about how many packets the estimate of random loss rests on.
	lossMemory = 1000
	// A run of losses that lasts longer than outageTime, and has more than outagePackets, is a
	// short outage. A full queue goes on delivering some packets.
	outageTime    = 4 * time.Millisecond
	outagePackets = 3
)

// lossModel estimates the share of packets that the path loses whatever we do, and tests
// whether more than that are being lost. It learns only from packets that were sent below
// the path's rate and met no queue, so that loss from congestion cannot pass for random.
type lossModel struct {
	lost, total float32 // of those packets
	overall     float32 // the recent loss of all packets
	ceiling     float32
	heavyTrials uint8 // backoffs in a row that heavy loss has outlasted
	queued      uint8 // rounds in a row with a queue
	unproven    uint8 // rounds in which high random loss was assumed without proof

	// A cumulative sum of the loss beyond the expected, and its variance. It runs over
	// rounds, because on a slow path one round proves nothing.
	surplus, variance float32
}

// random returns the estimate. While evidence is scant, it errs low.
func (m *lossModel) random() float64 { return float64(min(m.lost/(m.total+5), m.ceiling)) }

// learn takes the fate of packets that cannot have caused congestion.
func (m *lossModel) learn(acked, lost float64) {
	packets := float32(acked + lost)
	fade := 1 - min(packets/lossMemory, 1)
	m.lost = max(fade*m.lost+float32(lost), 0)
	m.total = max(fade*m.total+packets, m.lost)
	if m.lost > (max(m.ceiling, maxRandomLoss)+0.1)*m.total+4 { // the path must have shrunk
		m.forget()
	}
}

// roundEvidence is what a round has shown about the cause of loss.
type roundEvidence struct {
	empty    bool // it met no queue to speak of
	atLowest bool // and none at all, which a busy queue seldom allows
	sawQueue bool // a longer delay has shown that the queue had room at its lowest
	limited  bool // the sender was short of data
	messages bool // its messages span several packets
}

// endRound sets the most that can pass for random. A flow that joins a crowd at a full queue
// also sees steady loss and an even delay, whatever its rate. So high loss is believed only
// for a time, unless the queue is known to have room.
func (m *lossModel) endRound(e roundEvidence) {
	m.queued = min(m.queued+1, standingRounds)
	if e.empty {
		m.queued = 0
	}
	switch {
	case e.sawQueue:
		m.unproven = 0
	case m.unproven >= trustedRounds:
		m.unproven = (m.unproven + 1) % doubtCycle
	case e.atLowest:
		m.unproven -= min(m.unproven, 1)
	case !e.limited && m.random() > maxUnprovenLoss:
		m.unproven++
	}
	switch {
	case m.queued >= standingRounds || !e.sawQueue && m.queued >= standingRounds/4:
		m.ceiling = 0
	case e.messages:
		m.ceiling = maxExtremeLoss
	case m.unproven >= trustedRounds:
		m.ceiling = lossTolerance
	case m.heavyTrials >= lastingTrials:
		m.ceiling = maxExtremeLoss
	default:
		m.ceiling = maxRandomLoss
	}
}

// noteTrial takes the fate of the packets that left at a lower rate after a backoff.
func (m *lossModel) noteTrial(t tally) {
	m.heavyTrials = min(m.heavyTrials+1, lastingTrials)
	if t.lost < maxRandomLoss*t.total() {
		m.heavyTrials = 0
	}
}

// forget drops the estimate, whose evidence has proved false.
func (m *lossModel) forget() {
	m.lost = 0
	m.total = 0
}

// observe takes the fate of any packets. A negative loss takes one back. tolerance is the
// share that may be lost on top of the random loss. flight is the packets of a round trip.
func (m *lossModel) observe(acked, lost, tolerance, flight float64) {
	packets := float32(acked + lost)
	fade := 1 - min(packets/lossMemory, 1)
	m.overall = max(fade*m.overall+float32(lost)/max(lossMemory, packets), 0)
	if m.total > 200 && m.lost > 2*m.overall*m.total { // the path loses less than it did
		m.lost *= fade
	}

	random := m.random()
	doubt := math.Sqrt(float64(m.lost)) / float64(m.total+5)
	m.surplus += float32(lost - (random+min(doubt, 0.05)+tolerance)*float64(packets))
	m.variance += float32((random + tolerance/2) * (1 - random) * float64(packets))
	// Losses come to light in bunches, so half a round trip's worth may be saved up.
	if floor := -float32((random + tolerance) * flight / 2); m.surplus <= floor {
		m.restart()
		m.surplus = floor
	}
}

// unusual reports whether packets have met more loss than the random loss would cause,
// by so many standard deviations.
func (m *lossModel) unusual(t tally, deviations float64) bool {
	expected := m.random() * float64(t.total())
	return t.lost > 0 && float64(t.lost) > expected+deviations*math.Sqrt(expected)
}

// unexplained reports whether the path has lately lost more than is known to be random.
func (m *lossModel) unexplained() bool { return float64(m.overall) > 2*m.random()+lossTolerance }

// excessive reports whether more has been lost than chance explains. A flow that is starting
// knows nothing of random loss yet, and waits for a few losses.
func (m *lossModel) excessive(starting bool) bool {
	if starting && m.surplus < startingLosses {
		return false
	}
	random := m.random()
	return float64(m.surplus) > 0.5+min(18*math.Sqrt(random), 4)+2*math.Sqrt(float64(max(m.variance, 0)))
}

func (m *lossModel) restart() {
	m.surplus = 0
	m.variance = 0
}

// lossRun follows packets that are lost in a row. Overload loses packets again and again.
// A run that stands alone has one cause, and counts as one loss, or as none if it is an outage.
type lossRun struct {
	start, end time.Duration // when its first and last packets left
	gap        time.Duration // since the run before
	length     float32       // in packets
	counted    float32
}

// add takes lost packets, and returns by how many the count of losses changes.
func (r *lossRun) add(sentAt time.Duration, packets float32, follows bool) float32 {
	if !follows {
		*r = lossRun{start: sentAt, gap: sentAt - r.end}
	}
	r.end = sentAt
	r.length += packets
	before := r.counted
	switch took := r.end - r.start; {
	case took == 0 || took > r.gap/2:
		r.counted = r.length
	case took > outageTime && r.length > outagePackets:
		r.counted = 0
	}
	return r.counted - before
}
