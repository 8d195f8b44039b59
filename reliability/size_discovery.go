package reliability

import (
	"math"
	"time"
)

const (
	// A check of the present size sends a round of probes this often at most. A policer or a
	// full queue also favours small packets, but not for long.
	checkInterval = 200 * time.Millisecond
	// After this many rounds in which only the control probe arrived, the size falls back.
	checkRounds = 3
	// At the smallest size there is nothing to fall back to, so giving up takes more rounds.
	failRounds = 16
	// A peer that refuses data loses large packets for good. It is checked ever more rarely,
	// down to once for this many counts of [Path.BlackHole].
	maxSuspicionStep = 4

	// maxProbes is how often the next larger size is lost before a search ends (RFC 8899 section 5.1.2).
	maxProbes = 3
	// The wait before the next search doubles from one of the first two to the last.
	raiseAfterChange = 4 * time.Second
	raiseAfterStart  = 30 * time.Second
	maxRaiseAfter    = 2 * time.Minute
)

// SizeConfig configures a [SizeDiscovery]. Sizes are those of whole datagrams.
type SizeConfig struct {
	_ [0]func() // not comparable, so that it can gain fields of any type

	// Initial is the size on a new path. Zero means 1232.
	Initial int
	// Min is the size to fall back to. Zero means 512. It is at most Initial.
	Min int
	// Max is the largest size to try, up to 65,535. It is at least Initial.
	Max int
}

// A SizeProbe is a packet that the peer acknowledges, and that holds nothing of value.
type SizeProbe struct {
	// ID tells probes apart.
	ID uint64
	// Size is what to pad it to. Zero means no padding: that is a control probe, whose
	// arrival shows that the larger ones before it were not lost to an outage.
	Size int
}

type sizeState uint8

const (
	sizeUsable   sizeState = iota
	sizeDoubted            // large packets have been lost, and the arrival of one ends the check
	sizeUnproven           // only a probe ends the check
	sizeFailed
)

// SizeDiscovery finds the largest datagram that a path carries, and follows it when it
// changes (RFC 8899). It does no I/O and knows no wire format. Call Init first. Then, after
// each batch of packets that is sent:
//
//  1. Call Observe, or Suspect if there is no [Path], and then Update. Send at Size from now on.
//  2. Send each probe that Probe returns, as with [Engine.SendProbe], and call Sent for it.
//
// Report the fate of every probe to Acked or Lost.
type SizeDiscovery struct {
	initial, min, max int
	size              int
	round             probeRound
	ackWait           time.Duration // how long the ACK of a probe may take
	firstValid        uint64        // probes with a lower ID were sent on an earlier path

	// The check of the present size.
	state     sizeState
	failures  int // rounds in which only the control probe arrived
	checkAt   time.Duration
	suspicion int // Path.BlackHole when the last check began

	// The search for a larger one.
	tooLarge   int  // the least size that seems not to pass
	misses     int  // rounds in which no larger size passed
	recovering bool // the search follows a fall-back, and so waits for no data
	searchAt   time.Duration
	raiseAfter time.Duration
}

// Init prepares d, and forgets whatever it held.
func (d *SizeDiscovery) Init(cfg SizeConfig) {
	*d = SizeDiscovery{initial: min(positiveOr(cfg.Initial, defaultPacketSize), math.MaxUint16)}
	d.min = min(positiveOr(cfg.Min, safeDatagram), d.initial)
	d.max = max(min(cfg.Max, math.MaxUint16), d.initial)
	d.size = d.initial
	d.restartSearch(raiseAfterStart)
}

// Size returns the size of a full datagram. It is zero once the path has been found to carry
// control probes but not [SizeConfig.Min].
func (d *SizeDiscovery) Size() int {
	if d.state == sizeFailed {
		return 0
	}
	return d.size
}

func (d *SizeDiscovery) checking() bool { return d.state == sizeDoubted || d.state == sizeUnproven }

// Observe begins a check of the present size if p has lost large packets only, and ends it if
// one of those arrives after all. Loss alone never changes the size.
func (d *SizeDiscovery) Observe(p *Path) {
	d.ackWait = p.PTO()
	b := &p.blackHole
	d.suspicion = min(d.suspicion, b.count)
	switch {
	case d.state == sizeDoubted && b.largest == 0:
		d.endCheck()
	case d.state != sizeUsable:
	case b.count == 0:
		b.largest = 0
	case b.packets == manyLost && b.count > d.suspicion+min(d.suspicion/2, maxSuspicionStep):
		d.suspicion = b.count
		d.beginCheck(sizeDoubted)
	}
}

// Suspect begins a check of the present size (RFC 8899 section 4.3).
func (d *SizeDiscovery) Suspect() {
	if d.state == sizeUsable {
		d.beginCheck(sizeUnproven)
	}
}

func (d *SizeDiscovery) beginCheck(state sizeState) {
	d.state = state
	d.failures = 0
	d.round.clear()
}

func (d *SizeDiscovery) endCheck() {
	d.state = sizeUsable
	d.round.clear()
}

// Refused says that this host would not send a datagram of this size. That is certain, so it
// needs no check.
func (d *SizeDiscovery) Refused(size int) {
	switch {
	case d.state == sizeFailed:
	case size > d.size:
		d.tooLarge = min(d.tooLarge, size)
	case d.size > d.min:
		d.fallBack()
	default:
		d.Suspect()
	}
}

// fallBack goes to the smallest size, which then has to be confirmed (RFC 8899 section 5.2).
func (d *SizeDiscovery) fallBack() {
	d.restartSearch(raiseAfterChange)
	d.tooLarge = d.size
	d.recovering = true
	d.size = d.min
	d.beginCheck(sizeUnproven)
	d.checkAt = 0
	d.firstValid = d.round.first
}

// PathChanged has the search begin again. After [PathMigrated] the size is also no larger
// than [SizeConfig.Initial], and the probes that are under way count for nothing.
func (d *SizeDiscovery) PathChanged(change PathEventKind) {
	d.restartSearch(raiseAfterChange)
	if change == PathMigrated {
		d.size = min(d.size, d.initial)
		d.endCheck()
		d.firstValid = d.round.first
	}
}

func (d *SizeDiscovery) restartSearch(raiseAfter time.Duration) {
	d.tooLarge = d.max + 1
	d.misses = 0
	d.searchAt = 0
	d.raiseAfter = raiseAfter
}

// Update draws the conclusion from a round of probes whose fates are all known.
func (d *SizeDiscovery) Update(now time.Duration) {
	r := &d.round
	// A probe timeout gives packets up without evidence, so a control probe may yet be acknowledged.
	if !r.finished() || !r.controlArrived() && now < r.sentAt+d.ackWait {
		return
	}
	switch {
	case d.checking() && r.controlArrived():
		d.checkFailed()
	case d.state == sizeUsable && (r.controlArrived() || d.size > r.base):
		d.narrow(now)
	}
	r.clear()
}

func (d *SizeDiscovery) checkFailed() {
	d.failures++
	switch {
	case d.size > d.min && d.failures == checkRounds:
		d.fallBack()
	case d.failures == failRounds:
		d.state = sizeFailed
	}
}

// narrow takes the least size that was lost as the bound of the search. Chance may have lost
// it, so the bound holds only until a probe of that size passes.
func (d *SizeDiscovery) narrow(now time.Duration) {
	d.tooLarge = min(d.tooLarge, d.round.leastAbove(d.size))
	if d.size == d.round.base {
		d.misses++
	}
	if d.misses < maxProbes && d.size < d.max {
		return
	}
	wait := d.raiseAfter
	d.restartSearch(min(2*wait, maxRaiseAfter))
	d.searchAt = now + wait
	d.recovering = false
}

// Probe returns the probe to send now, if there is one. limit is the largest size that is worth
// searching for: pass zero while there is too little data to gain by larger packets.
func (d *SizeDiscovery) Probe(now time.Duration, limit int) (SizeProbe, bool) {
	if d.recovering {
		limit = max(limit, d.initial)
	}
	limit = min(limit, d.max)
	switch {
	case d.round.count > 0:
	case d.checking() && now >= d.checkAt:
		d.checkAt = now + checkInterval
		d.round.planCheck(d.size, d.failures)
	case d.state == sizeUsable && now >= d.searchAt && d.size < limit:
		d.round.planSearch(d.size, d.tooLarge, limit)
	}
	return d.round.next()
}

// Sent says that the probe which Probe last returned has left.
func (d *SizeDiscovery) Sent(now time.Duration) {
	d.round.sent = min(d.round.sent+1, d.round.count)
	d.round.sentAt = now
}

// Acked says that a probe has arrived. It may follow Lost.
func (d *SizeDiscovery) Acked(p SizeProbe) {
	if p.ID < d.firstValid || d.state == sizeFailed {
		return
	}
	d.round.settle(p.ID, true)
	if p.Size >= d.size && d.checking() {
		d.endCheck()
	}
	if p.Size > d.size {
		d.size = min(p.Size, d.max)
		d.misses = 0
	}
	if d.size >= d.tooLarge {
		d.tooLarge = d.max + 1
	}
}

// Lost says that a probe seems to be lost.
func (d *SizeDiscovery) Lost(p SizeProbe) { d.round.settle(p.ID, false) }

// Quiet reports whether the last round of a check is about to begin. A sender that never learns
// of single datagrams that arrive should hold its data back meanwhile. Otherwise the data could
// use up a policer's allowance, and leave just enough for the control probes.
func (d *SizeDiscovery) Quiet(now time.Duration) bool {
	return d.checking() && d.failures == checkRounds-1 && d.round.count == 0 && now < d.checkAt
}

// Deadline returns when to call Update and Probe if nothing is sent before, or [Never]. No timer
// begins a search, so an idle path gets no probes.
func (d *SizeDiscovery) Deadline() time.Duration {
	switch {
	case d.round.finished():
		return d.round.sentAt + d.ackWait
	case d.round.count == 0 && d.checking():
		return d.checkAt
	default:
		return Never
	}
}
