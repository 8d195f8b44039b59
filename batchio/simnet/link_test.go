package simnet

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio"
)

// tenKilobits is a datagram that takes a millisecond at 10 Mbit/s.
var tenKilobits = make([]byte, 1250-headerSize)

// offer sends count datagrams over a new link, one in each interval, and returns when they arrived.
func offer(link Link, count int, interval time.Duration) (times []time.Duration, stats Stats) {
	n := New(1)
	path := n.Connect(hostA, hostB, link)
	for i := range count {
		n.Send(time.Duration(i)*interval, hostA, hostB, tenKilobits)
	}
	for _, a := range drain(n) {
		times = append(times, a.at)
	}
	return times, path.Up.Stats()
}

func TestAPolicerPassesItsBurstAndThenItsRate(t *testing.T) {
	link := Link{Policer: Policer{Rate: Mbit, Burst: 20 * 1250}}
	times, stats := offer(link, 100, 0)
	assert.Equal(t, make([]time.Duration, 20), times, "nothing waits")
	assert.Equal(t, Drops{Policer: 80}, stats.Dropped)

	times, _ = offer(link, 10_000, ms)
	assert.InDelta(t, 20+1000, len(times), 1)
	times, _ = offer(link, 1000, 10*ms)
	assert.Len(t, times, 1000)
	times, _ = offer(Link{Policer: Policer{Rate: Mbit}}, 100, 0)
	assert.Len(t, times, 2, "the least burst")
}

func TestFadesDropAndStallsHoldBack(t *testing.T) {
	spells := Spells{Period: 4 * ms, Length: 2 * ms}
	times, stats := offer(Link{Fade: spells, Delay: ms}, 8, ms)
	assert.Equal(t, []time.Duration{ms, 2 * ms, 5 * ms, 6 * ms}, times)
	assert.Equal(t, Drops{Outage: 4}, stats.Dropped)

	times, _ = offer(Link{Stall: spells, Delay: ms}, 8, ms)
	assert.Equal(t, []time.Duration{ms, 4 * ms, 4 * ms, 4 * ms, 5 * ms, 8 * ms, 8 * ms, 8 * ms}, times)
}

func TestBurstsOfLossKeepTheShareLost(t *testing.T) {
	for _, burst := range []float64{2, 8} {
		times, stats := offer(Link{Loss: 0.2, LossBurst: burst}, 30_000, ms)
		gaps := 0
		for i := 1; i < len(times); i++ {
			if times[i]-times[i-1] > ms {
				gaps++
			}
		}
		assert.InEpsilon(t, 6000, stats.Dropped.Loss, 0.1)
		assert.InEpsilon(t, burst, float64(stats.Dropped.Loss)/float64(gaps), 0.1)
	}
}

func TestCrossTrafficTakesItsPartOfTheBottleneck(t *testing.T) {
	times, stats := offer(Link{Rate: 10 * Mbit, Cross: 5 * Mbit}, 5000, ms)
	assert.InEpsilon(t, 7500*ms, times[len(times)-1], 0.05)
	assert.EqualValues(t, 5000, stats.Offered)

	_, stats = offer(Link{Rate: 10 * Mbit, Cross: 5 * Mbit, Queue: 50 * ms}, 5000, 4*ms)
	assert.Zero(t, stats.Dropped)
	_, stats = offer(Link{Rate: 10 * Mbit, Cross: 20 * Mbit, Queue: 50 * ms}, 5000, 4*ms)
	assert.Greater(t, stats.Dropped.Queue, uint64(1000))
}

// fields sends a datagram with each ECN field at one instant, and returns the fields that arrive.
func fields(link Link, sent ...batchio.ECN) (got []batchio.ECN, stats Stats) {
	n := New(1)
	path := n.Connect(hostA, hostB, link)
	for _, ecn := range sent {
		n.SendDatagram(0, Datagram{From: hostA, To: hostB, Data: tenKilobits, ECN: ecn})
	}
	for d, ok := n.Receive(Never); ok; d, ok = n.Receive(Never) {
		got = append(got, d.ECN)
	}
	return got, path.Up.Stats()
}

const notECT, ect0, ect1, ce = batchio.NotECT, batchio.ECT0, batchio.ECT1, batchio.CE

func TestAMarkingQueueDropsOnlyWhatItCannotMark(t *testing.T) {
	link := Link{Rate: 10 * Mbit, Mark: ms, Queue: 3 * ms}
	got, stats := fields(link, notECT, ect0, notECT, ect0, ect1, ect0)
	assert.Equal(t, []batchio.ECN{notECT, ect0, ce, ce}, got)
	assert.Equal(t, Drops{Queue: 2}, stats.Dropped)
	assert.EqualValues(t, 2, stats.Marked)

	link.ECNFault = ECNCleared
	got, _ = fields(link, ect0, ect0, ect0)
	assert.Equal(t, []batchio.ECN{notECT, notECT, notECT}, got, "the fault hides the queue's mark")
}

func TestFaultsOfECN(t *testing.T) {
	for fault, want := range map[ECNFault][]batchio.ECN{
		0:              {notECT, ect0, ect1, ce},
		ECNCleared:     {notECT, notECT, notECT, notECT},
		ECNSwapped:     {notECT, ect1, ect0, ce},
		ECNAlwaysCE:    {notECT, ce, ce, ce},
		ECNOverwritten: {ce, ce, ce, ce},
		ECNDropped:     {notECT},
	} {
		got, stats := fields(Link{ECNFault: fault}, notECT, ect0, ect1, ce)
		assert.Equal(t, want, got, "fault %d", fault)
		assert.Equal(t, Drops{ECN: uint64(4 - len(want))}, stats.Dropped)
		assert.Equal(t, stats.Offered, stats.Delivered+stats.Dropped.Total())
	}
}

func TestSocketsCarryTheECNField(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, server, _ := New(1).Pair(Link{Rate: 10 * Mbit, Mark: ms})
		defer func() { assert.NoError(t, client.Close()) }()
		train := batchio.Message{Data: make([]byte, 3*1222), SegmentSize: 1222, Addr: server.LocalAddr(), ECN: ect0}
		require.NoError(t, client.WriteBatch([]batchio.Message{train}))
		time.AfterFunc(time.Second, func() { assert.NoError(t, server.Close()) })
		var got []batchio.ECN
		require.Error(t, server.Serve(func(msgs []batchio.Message) {
			for _, m := range msgs {
				got = append(got, m.ECN)
			}
		}))
		assert.Equal(t, []batchio.ECN{ect0, ect0, ce}, got)
	})
}
