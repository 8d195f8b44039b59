package reliability

// ECNCounts is how many packets the peer has received with each ECN mark, over the whole
// connection (RFC 9000 section 13.4.1). It stays comparable.
type ECNCounts struct{ ECT0, ECT1, CE uint64 }

const (
	// ecnFlight is how many full packets must be in flight for a test to begin. A sender
	// of less builds no queue, and is spared the state.
	ecnFlight = 4

	// The first test on a path marks a first window, and not the ten packets of RFC 9000
	// appendix A.4, since a marking queue would drop the rest. Later tests mark few.
	ecnTestPackets, ecnRetryPackets = 32, 4
	// A test fails if no packet has arrived as it was sent within this many round trips. A
	// validated path gets longer, in which a sender that slows down drains any real queue.
	ecnTestRounds, ecnCapableRounds = 3, 8

	// After a failure this many packets go unmarked, and four times as many after each
	// further one, up to ecnMaxFailures.
	ecnFirstWait, ecnMaxFailures = 128, 10

	// ecnMaxSurplus bounds how long counts of packets that no ACK named can hide cleared marks.
	ecnMaxSurplus = 256
)

type ecnState uint8

const (
	ecnWaiting   ecnState = iota // for the first test on a path, or for the next after a failure
	ecnTesting                   // the packets of a test are leaving
	ecnUnknown                   // they have left
	ecnCapable                   // the path and the peer are validated
	ecnSuspended                 // they were, but then nothing came back
)

// An ecnValidator decides which packets are marked ECT(0), and checks the peer's counts
// against them (RFC 9000 section 13.4.2 and appendix A.4). It sees only ack-eliciting packets.
// Burst loss or a full queue can fail a sound path, so no failure is final.
type ecnValidator struct {
	peer       ECNCounts // as last checked
	next       ECNCounts // beside the ACK that is about to be taken in
	ackEnd     uint64    // one past the largest number in any ACK that was checked
	roundEnd   uint64    // the ACK of this number ends a round trip
	unreported uint64    // marked packets that the peer has not counted
	congested  uint64    // marks that were passed to the controller
	surplus    int32     // packets that the peer has counted, less the marked ones that it has acknowledged
	left       uint32    // packets until the wait or the test is over

	state    ecnState
	rounds   uint8 // since the count of ECT(0) last rose
	failures uint8 // in a row
	hasNext  bool
	proven   bool // the last test on this path has passed
}

// An ecnAck is what the validator needs to know of an ACK that acknowledges something new.
type ecnAck struct {
	end        uint64 // one past the largest number that it names, up to nextNumber
	marked     int    // the marked packets that it newly acknowledges
	nextNumber uint64 // of our next packet
}

// mark reports whether the next packet is to be marked. busy says that a test may begin.
func (v *ecnValidator) mark(busy bool) bool {
	if v.state == ecnWaiting && v.left > 0 {
		v.left--
	} else if v.state == ecnWaiting && busy {
		v.beginTest()
	}
	switch v.state {
	case ecnTesting:
		v.left--
		if v.left == 0 {
			v.state = ecnUnknown
		}
	case ecnCapable:
	default:
		return false
	}
	v.unreported++
	return true
}

func (v *ecnValidator) beginTest() {
	v.state = ecnTesting
	v.rounds = 0
	v.left = ecnTestPackets
	if v.failures > 0 || v.proven {
		v.left = ecnRetryPackets
	}
}

// acked takes in an ACK, and returns how many of its packets met congestion.
func (v *ecnValidator) acked(a ecnAck) (congested int) {
	v.surplus -= int32(a.marked)
	// An ACK that has been overtaken has older counts (RFC 9000 section 13.4.2.1).
	if a.end <= v.ackEnd {
		return 0
	}
	v.ackEnd = a.end
	rise, valid := v.takeCounts()
	switch {
	case v.state == ecnWaiting:
	case !valid:
		v.fail()
	case rise.ECT0 > 0 && a.marked > 0:
		v.state = ecnCapable
		v.proven = true
		v.failures = 0
		v.rounds = 0
		v.roundEnd = a.nextNumber
	case v.state == ecnSuspended: // the marked packets were not merely late
		v.beginTest()
	case a.end > v.roundEnd:
		v.endRound(a.nextNumber)
	}
	if v.state != ecnCapable {
		return 0
	}
	v.congested += rise.CE
	return int(min(rise.CE, uint64(a.marked)))
}

// takeCounts returns how far the peer's counts have risen, and whether that fits what was
// sent and acknowledged. An ACK without counts stands for no rise.
func (v *ecnValidator) takeCounts() (rise ECNCounts, valid bool) {
	if v.hasNext {
		rise = ECNCounts{ECT0: v.next.ECT0 - v.peer.ECT0, ECT1: v.next.ECT1 - v.peer.ECT1, CE: v.next.CE - v.peer.CE}
		v.peer = v.next
	}
	// A count that has fallen wraps round, and so exceeds what was sent too.
	if rise.ECT1 > 0 || rise.ECT0 > v.unreported || rise.CE > v.unreported-rise.ECT0 {
		v.unreported -= min(v.unreported, max(rise.ECT0, rise.ECT1, rise.CE))
		v.surplus = 0
		return ECNCounts{}, false
	}
	v.unreported -= rise.ECT0 + rise.CE
	surplus := int64(v.surplus) + int64(rise.ECT0+rise.CE)
	v.surplus = int32(min(max(surplus, 0), ecnMaxSurplus))
	return rise, surplus >= 0
}

// endRound notes a round trip in which every marked packet was lost or arrived as CE.
func (v *ecnValidator) endRound(nextNumber uint64) {
	v.roundEnd = nextNumber
	v.rounds++
	if v.rounds >= ecnCapableRounds || v.state != ecnCapable && v.rounds >= ecnTestRounds {
		v.fail()
	}
}

func (v *ecnValidator) fail() {
	v.state = ecnWaiting
	v.proven = false
	v.left = ecnFirstWait << (2 * v.failures)
	v.failures = min(v.failures+1, ecnMaxFailures)
}

// timedOut stops the marking, since the path may have begun to drop marked packets.
func (v *ecnValidator) timedOut() {
	switch v.state {
	case ecnTesting:
		v.state = ecnUnknown
	case ecnCapable:
		v.state = ecnSuspended
	default:
	}
}

// migrated forgets the path. The counts belong to the connection, and run on.
func (v *ecnValidator) migrated() {
	v.state = ecnWaiting
	v.proven = false
	v.left = 0
	v.failures = 0
}

// explainsLoss reports whether a marked packet may have been lost for its mark alone.
func (v *ecnValidator) explainsLoss() bool {
	return !v.proven && (v.state == ecnTesting || v.state == ecnUnknown)
}
