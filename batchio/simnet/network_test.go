package simnet

import (
	"cmp"
	"net/netip"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const ms = time.Millisecond

var (
	hostA   = netip.MustParseAddrPort("192.0.2.1:1")
	hostB   = netip.MustParseAddrPort("192.0.2.2:2")
	hostC   = netip.MustParseAddrPort("192.0.2.3:3")
	outside = netip.MustParseAddrPort("192.0.2.9:9")
)

type arrival struct {
	at       time.Duration
	from, to netip.AddrPort
	data     string
}

func drain(n *Network) (got []arrival) {
	for now := n.Next(); now != Never; now = n.Next() {
		if d, ok := n.Receive(now); ok {
			got = append(got, arrival{now, d.From, d.To, string(d.Data)})
		}
	}
	return got
}

func TestDelayKeepsOrderAndCopiesData(t *testing.T) {
	n := New(1)
	n.Connect(hostA, hostB, Link{Delay: 10 * ms}).Down.Set(Link{Delay: 3 * ms})
	var want []arrival
	buf := make([]byte, 1)
	for buf[0] = 'a'; buf[0] <= 'z'; buf[0]++ {
		n.Send(0, hostA, hostB, buf)
		want = append(want, arrival{10 * ms, hostA, hostB, string(buf)})
	}
	n.Send(ms, hostB, hostA, nil)
	_, ok := n.Receive(4*ms - 1)
	require.False(t, ok)
	assert.Equal(t, slices.Insert(want, 0, arrival{4 * ms, hostB, hostA, ""}), drain(n))
	_, ok = n.Receive(Never)
	assert.False(t, ok)
}

func TestChancesComeFromTheSeed(t *testing.T) {
	run := func(seed uint64, replies bool) ([]arrival, Stats) {
		n := New(seed)
		path := n.Connect(hostA, hostB, Link{Delay: 10 * ms, Jitter: 4 * ms, Loss: 0.1, Duplicate: 0.05})
		for i := range 20_000 {
			n.Send(time.Duration(i)*ms, hostA, hostB, []byte(strconv.Itoa(i)))
			if replies {
				n.Send(time.Duration(i)*ms, hostB, hostA, nil)
			}
		}
		return slices.DeleteFunc(drain(n), func(a arrival) bool { return a.to == hostA }), path.Up.Stats()
	}
	got, stats := run(1, false)
	same, _ := run(1, true)
	other, _ := run(2, false)
	assert.True(t, slices.Equal(got, same))
	assert.False(t, slices.Equal(got, other))
	assert.InEpsilon(t, 2000, stats.Dropped.Loss, 0.1)
	assert.InEpsilon(t, 900, stats.Duplicated, 0.1)
	assert.Equal(t, stats.Offered+stats.Duplicated, stats.Delivered+stats.Dropped.Total())
	assert.EqualValues(t, len(got), stats.Delivered)

	var order []int
	var delays []time.Duration
	for _, a := range got {
		i, err := strconv.Atoi(a.data)
		require.NoError(t, err)
		order, delays = append(order, i), append(delays, a.at-time.Duration(i)*ms)
	}
	assert.False(t, slices.IsSorted(order))
	assert.True(t, slices.IsSortedFunc(got, func(a, b arrival) int { return cmp.Compare(a.at, b.at) }))
	assert.InEpsilon(t, 6*ms, slices.Min(delays), 0.01)
	assert.InEpsilon(t, 14*ms, slices.Max(delays), 0.01)
}

func TestHostsShareABottleneckThatCanChange(t *testing.T) {
	n, data := New(1), make([]byte, 1250-headerSize)
	path := n.Connect(hostA, hostB, Link{Rate: 10 * Mbit, Queue: ms})
	path.Add(hostC, hostB)
	n.Send(0, hostA, hostB, data)
	n.Send(0, hostC, hostB, data)
	n.Send(0, hostA, hostB, data) // would wait 2 ms
	n.Send(0, hostB, hostC, data) // has the other direction to itself
	link := path.Up.Link()
	link.Rate /= 2
	path.Set(link)
	n.Send(ms, hostA, hostB, data)

	s := string(data)
	assert.Equal(t, []arrival{{ms, hostA, hostB, s}, {ms, hostB, hostC, s}, {2 * ms, hostC, hostB, s}, {4 * ms, hostA, hostB, s}}, drain(n))
	assert.Equal(t, Stats{
		Offered: 4, Delivered: 3, OfferedBytes: 4 * 1222, DeliveredBytes: 3 * 1222, Dropped: Drops{Queue: 1},
	}, path.Up.Stats())
}

func TestRoutes(t *testing.T) {
	n := New(1)
	n.Connect(netip.AddrPort{}, hostB, Link{Delay: ms})
	n.Connect(hostA, hostB, Link{Delay: 2 * ms})
	n.Send(0, hostA, hostB, nil)
	n.Send(0, hostC, hostB, nil)
	n.Send(0, hostB, hostC, nil)
	n.Send(0, hostA, hostC, nil)
	assert.Equal(t, []arrival{{ms, hostC, hostB, ""}, {ms, hostB, hostC, ""}, {2 * ms, hostA, hostB, ""}}, drain(n))
	assert.EqualValues(t, 1, n.Unrouted())
}

func TestDropsByCause(t *testing.T) {
	n := New(1)
	path := n.Connect(hostA, hostB, Link{MTU: 4})
	n.SetFilter(func(_ time.Duration, d Datagram) bool {
		path.SetOutage(string(d.Data) == "dark")
		return string(d.Data) != "drop"
	})
	for _, word := range []string{"fits", "large", "drop", "dark", "back"} {
		n.Send(0, hostA, hostB, []byte(word))
	}
	path.Set(Link{})
	n.Send(0, hostA, hostB, make([]byte, maxDatagram+1))
	assert.Equal(t, []arrival{{0, hostA, hostB, "fits"}, {0, hostA, hostB, "back"}}, drain(n))
	assert.Equal(t, Drops{MTU: 2, Filter: 1, Outage: 1}, path.Up.Stats().Dropped)
}

func TestRebind(t *testing.T) {
	n := New(1)
	path := n.Connect(hostA, hostB, Link{Delay: ms})
	n.Send(0, hostB, hostA, []byte("in flight"))
	n.Rebind(hostA, outside)
	n.Send(0, hostB, hostA, []byte("old"))
	n.Send(0, hostA, hostB, []byte("out"))
	n.Send(0, hostB, outside, []byte("new"))
	assert.Equal(t, []arrival{{ms, outside, hostB, "out"}, {ms, hostB, hostA, "new"}}, drain(n))

	n.Rebind(hostA, hostA)
	n.Send(ms, hostB, outside, []byte("old"))
	n.Send(ms, hostB, hostA, []byte("home"))
	assert.Equal(t, []arrival{{2 * ms, hostB, hostA, "home"}}, drain(n))
	assert.EqualValues(t, 3, path.Down.Stats().Dropped.Unreachable)
}

// stream returns a step that sends a datagram and takes those due, with 1,000 in flight.
func stream() func() {
	n, data, now := New(1), make([]byte, 1232), time.Duration(0)
	n.Connect(hostA, hostB, Link{Delay: 11 * ms, Rate: 1000 * Mbit, Loss: 0.01})
	return func() {
		now += 11 * time.Microsecond
		n.Send(now, hostA, hostB, data)
		for ok := true; ok; {
			_, ok = n.Receive(now)
		}
	}
}

func TestSteadyStreamDoesNotAllocate(t *testing.T) {
	step := stream()
	for range 5000 {
		step()
	}
	assert.Zero(t, testing.AllocsPerRun(5000, step))
}

func BenchmarkStream(b *testing.B) {
	step := stream()
	b.ReportAllocs()
	for b.Loop() {
		step()
	}
}
