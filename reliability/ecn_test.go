package reliability

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// An ecnRig drives a validator a round trip at a time.
type ecnRig struct {
	ecnValidator
	number uint64
	counts ECNCounts
}

// A markedFate says what becomes of a marked packet: it may count it, and reports whether it arrives.
type markedFate func(*ECNCounts) bool

func arrivesIntact(c *ECNCounts) bool  { c.ECT0++; return true }
func arrivesAsCE(c *ECNCounts) bool    { c.CE++; return true }
func arrivesSwapped(c *ECNCounts) bool { c.ECT1++; return true }
func arrivesCleared(*ECNCounts) bool   { return true }
func neverArrives(*ECNCounts) bool     { return false }

// round sends 20 packets and takes in one ACK for them, or a timeout if none arrives.
func (r *ecnRig) round(fate markedFate) (marked, congested int) {
	var ack ecnAck
	for range 20 {
		r.number++
		if r.mark(true) {
			marked++
			if !fate(&r.counts) {
				continue
			}
			ack.marked++
		}
		ack.end = r.number
	}
	if ack.end == 0 {
		r.timedOut()
		return marked, 0
	}
	ack.nextNumber = r.number
	r.next = r.counts
	r.hasNext = r.counts != ECNCounts{}
	return marked, r.acked(ack)
}

func validatedRig(t *testing.T) *ecnRig {
	r := new(ecnRig)
	marked, _ := r.round(arrivesIntact)
	require.Equal(t, 20, marked)
	require.True(t, r.proven)
	return r
}

func TestAValidatedPathReportsEachMarkOnce(t *testing.T) {
	r := validatedRig(t)
	for range 10 {
		for range ecnCapableRounds - 1 {
			marked, congested := r.round(arrivesAsCE)
			require.Equal(t, [2]int{20, 20}, [2]int{marked, congested})
		}
		marked, congested := r.round(arrivesIntact)
		require.Equal(t, [2]int{20, 0}, [2]int{marked, congested})
	}
	assert.Equal(t, r.counts.CE, r.congested)
}

func TestFaultyPathsFailAndAreTriedEverMoreRarely(t *testing.T) {
	for name, fate := range map[string]markedFate{
		"cleared": arrivesCleared, "swapped": arrivesSwapped, "always CE": arrivesAsCE, "dropped": neverArrives,
		"counted twice": func(c *ECNCounts) bool { c.ECT0 += 2; return true },
		"falling":       func(c *ECNCounts) bool { c.CE--; return true },
	} {
		t.Run(name, func(t *testing.T) {
			fresh, total := new(ecnRig), 0
			for range 5000 {
				marked, congested := fresh.round(fate)
				total += marked
				require.Zero(t, congested)
			}
			assert.LessOrEqual(t, total, ecnTestPackets+5*ecnRetryPackets)
			fresh.migrated()
			fresh.round(arrivesIntact)
			assert.True(t, fresh.proven, "on a new path")

			r := validatedRig(t)
			for range ecnCapableRounds {
				r.round(fate)
			}
			require.False(t, r.proven)
			for range 40 { // the wait after two failures
				r.round(arrivesIntact)
			}
			assert.True(t, r.proven, "once the fault is gone")
		})
	}
}

func TestAnOvertakenAckIsNotChecked(t *testing.T) {
	r := validatedRig(t)
	for range 4 {
		require.True(t, r.mark(true))
	}
	r.next = ECNCounts{ECT0: r.counts.ECT0 + 3, CE: 1}
	assert.Equal(t, 1, r.acked(ecnAck{end: r.number + 4, marked: 2, nextNumber: r.number + 4}))
	r.next = ECNCounts{ECT0: r.counts.ECT0 + 2}
	assert.Zero(t, r.acked(ecnAck{end: r.number + 2, marked: 2, nextNumber: r.number + 4}))
	assert.Equal(t, ecnCapable, r.state)
}

func TestATimeoutStopsMarkingUntilThePeerAnswers(t *testing.T) {
	r := validatedRig(t)
	r.timedOut()
	for _, want := range []int{0, ecnRetryPackets, 20} {
		marked, _ := r.round(arrivesIntact)
		assert.Equal(t, want, marked)
	}
}

func TestASpuriousTimeoutNeedsNoNewTest(t *testing.T) {
	r := validatedRig(t)
	require.True(t, r.mark(true))
	r.timedOut()
	r.next.ECT0++
	r.acked(ecnAck{end: r.number + 1, marked: 1, nextNumber: r.number + 1})
	assert.Equal(t, ecnCapable, r.state)
}

func TestNoCountsClaimMoreMarksThanWereSent(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	lies := []uint64{1, 1, 1, 1, 1, 1, 1, 1, 0, 2, 1 << 31, 1 << 63, math.MaxUint64}
	for range 2000 {
		r, sent := validatedRig(t), uint64(20)
		for range 10 {
			lie := lies[random.IntN(len(lies))]
			marked, congested := r.round(func(c *ECNCounts) bool {
				*[]*uint64{&c.ECT0, &c.CE}[random.IntN(2)] += lie
				return true
			})
			sent += uint64(marked)
			require.True(t, 0 <= congested && congested <= marked && r.congested <= sent)
		}
	}
}
