package wiresocket_test

import (
	"fmt"
	"net/netip"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket"
)

var ecnLink = simnet.Link{Rate: 20 * simnet.Mbit, Delay: 25 * time.Millisecond, Queue: 50 * time.Millisecond}

var ecnFaults = map[string]simnet.ECNFault{
	"cleared": simnet.ECNCleared, "swapped": simnet.ECNSwapped, "always CE": simnet.ECNAlwaysCE,
	"dropped": simnet.ECNDropped, "overwritten": simnet.ECNOverwritten,
}

// countMarked counts the datagrams that either end sends with the ECN field set, from now on.
func (p *pair) countMarked() *atomic.Int64 {
	marked := new(atomic.Int64)
	p.net.SetFilter(func(_ time.Duration, d simnet.Datagram) bool {
		if d.ECN != batchio.NotECT {
			marked.Add(1)
		}
		return true
	})
	return marked
}

// timeTransfer returns how long it takes to send this many megabytes.
func (p *pair) timeTransfer(megabytes int) time.Duration {
	start := time.Now()
	p.transfer(100*megabytes, 10_000)
	return time.Since(start)
}

// markCounter is a controller that adds up the marks that it passes on.
type markCounter struct {
	reliability.Congestion
	marks *atomic.Uint64
}

func (c markCounter) OnAck(e *reliability.AckEvent) {
	c.marks.Add(uint64(e.Marked))
	c.Congestion.OnAck(e)
}

func TestAMarkingQueueIsFilledWithoutLoss(t *testing.T) {
	t.Run("default", func(t *testing.T) { fillMarkingQueues(t, reliability.DefaultCongestion) })
	t.Run("cubic", func(t *testing.T) { fillMarkingQueues(t, reliability.NewCubic) })
}

func fillMarkingQueues(t *testing.T, controller func() reliability.Congestion) {
	for _, link := range []simnet.Link{
		{Rate: 20 * simnet.Mbit, Delay: 25 * time.Millisecond, Mark: 50 * time.Millisecond},
		{Rate: 50 * simnet.Mbit, Delay: 5 * time.Millisecond, Mark: 10 * time.Millisecond},
	} {
		var marks atomic.Uint64
		s := setup{link: link}
		s.client.Congestion = func() reliability.Congestion { return markCounter{controller(), &marks} }
		s.client.RekeyAfterTime = time.Second
		s.run(t, func(t *testing.T, p *pair) {
			require.True(t, p.client.Features().Has(wiresocket.FeatureECN))
			require.True(t, p.server.Features().Has(wiresocket.FeatureECN))
			share := 20e6 * 8 / p.timeTransfer(20).Seconds() / float64(link.Rate)
			stats, up := p.client.Stats(), p.path.Up.Stats()
			assert.Greater(t, share, 0.85)
			assert.Zero(t, stats.PacketsLost)
			assert.True(t, stats.ECN)
			assert.Positive(t, stats.Rekeys)
			assert.Positive(t, up.Marked)
			assert.Equal(t, up.Marked, stats.PacketsMarked)
			assert.Equal(t, up.Marked, marks.Load())
		})
	}
}

func TestAPathThatMistreatsMarksCostsLittle(t *testing.T) {
	for _, midway := range []bool{false, true} {
		timeWith := func(t *testing.T, fault simnet.ECNFault) (took time.Duration) {
			setup{link: ecnLink}.run(t, func(t *testing.T, p *pair) {
				if midway {
					p.timeTransfer(2)
					require.True(t, p.client.Stats().ECN)
				}
				link := ecnLink
				link.ECNFault = fault
				p.path.Set(link)
				took = p.timeTransfer(8)
				marked := p.countMarked()
				p.timeTransfer(1)
				assert.Equal(t, fault == 0, p.client.Stats().ECN)
				assert.Equal(t, fault == 0, marked.Load() > 10)
				assert.Zero(t, p.client.Stats().Rekeys, "a stall would cause a handshake")
			})
			return took
		}
		sound := timeWith(t, 0)
		for name, fault := range ecnFaults {
			t.Run(fmt.Sprintf("%s, midway %v", name, midway), func(t *testing.T) {
				allowed := 200 * time.Millisecond
				if midway { // the controller has been slowed by what looked like congestion
					allowed = 1500 * time.Millisecond
				}
				took := timeWith(t, fault)
				assert.Less(t, took, sound+allowed)
			})
		}
	}
}

func TestECNSurvivesLossReorderingAndDuplicates(t *testing.T) {
	link := ecnLink
	link.Loss = 0.05
	link.Jitter = 10 * time.Millisecond
	link.Duplicate = 0.05
	setup{link: link}.run(t, func(t *testing.T, p *pair) {
		back := stream(p.ctx, reliable(p.server, 6), 200, 10_000)
		for i := range 40 {
			p.transfer(20, 10_000)
			require.True(t, p.client.Stats().ECN, "transfer %d", i)
		}
		expectStream(t, p.client.Channel(6), 200, 10_000)
		require.NoError(t, <-back)
		// A queue that overflows at the end of slow start can fail a test. The next one passes.
		back = stream(p.ctx, reliable(p.server, 7), 400, 10_000)
		expectStream(t, p.client.Channel(7), 400, 10_000)
		require.NoError(t, <-back)
		assert.True(t, p.server.Stats().ECN)
		assert.Zero(t, p.client.Stats().PacketsMarked)
	})
}

func TestANewPathIsValidatedAgain(t *testing.T) {
	setup{link: ecnLink}.run(t, func(t *testing.T, p *pair) {
		client := p.server.RemoteAddr()
		for i, fault := range []simnet.ECNFault{simnet.ECNCleared, 0, simnet.ECNDropped, 0} {
			link := ecnLink
			link.ECNFault = fault
			p.path.Set(link)
			p.net.Rebind(client, netip.AddrPortFrom(netip.AddrFrom4([4]byte{198, 51, 100, byte(i + 1)}), 1))
			p.transfer(1, 100)
			done := stream(p.ctx, reliable(p.server, 6), 200, 10_000)
			expectStream(t, p.client.Channel(6), 200, 10_000)
			require.NoError(t, <-done)
			assert.Equal(t, fault == 0, p.server.Stats().ECN, "move %d", i)
		}
	})
}

func TestECNCountsElicitNoAck(t *testing.T) {
	setup{link: ecnLink}.run(t, func(t *testing.T, p *pair) {
		back := stream(p.ctx, reliable(p.server, 6), 50, 10_000)
		p.transfer(50, 10_000)
		require.NoError(t, <-back)
		require.True(t, p.client.Stats().ECN && p.server.Stats().ECN)
		time.Sleep(3 * time.Second) // past the ping that follows the end of a transfer
		before := p.path.Up.Stats().Offered
		time.Sleep(time.Second)
		assert.Equal(t, before, p.path.Up.Stats().Offered)
	})
}

func TestPlainAndSparseConnectionsSendNoMarks(t *testing.T) {
	setup{link: ecnLink}.bothProfiles(t, func(t *testing.T, p *pair) {
		marked := p.countMarked()
		for range 100 {
			p.transfer(1, 2000)
		}
		require.Zero(t, marked.Load())
		p.timeTransfer(1)
		extended := p.client.Stats().Profile == wiresocket.ProfileExtended
		assert.Equal(t, extended, marked.Load() > 0)
		assert.Equal(t, extended, p.client.Features().Has(wiresocket.FeatureECN))
	})
}

// streamToScripted has the server send to a client that states these features, as release one
// states none, and that puts counts before each ACK. It returns how many packets were marked.
func (p *pair) streamToScripted(features wiresocket.Features, counts func(marked uint64) []byte) int64 {
	s := p.stranger().handshake(newKey(p.t), true)
	attach := attachItem(wire.Attach{Generation: 1})
	attach.Data = (&wire.Extensions{Features: uint32(features)}).Append(attach.Data)
	s.sendItems(attach, wire.Item{Kind: wire.ItemCredit, Window: 1 << 40})
	var err error
	p.server, err = p.listener.Accept(p.ctx)
	require.NoError(p.t, err)
	marked := p.countMarked()
	done := stream(p.ctx, reliable(p.server, 0), 1000, 1000)
	for range 1000 {
		time.Sleep(time.Millisecond)
		synctest.Wait()
		frame := (&wire.Item{Kind: wire.ItemECN, Data: counts(uint64(marked.Load()))}).Append([]byte{0})
		s.send(s.seal(wire.TypeData, wire.AppendAck(frame, 0, []reliability.Range{{End: p.server.Stats().PacketsSent}})))
	}
	require.Len(p.t, done, 1, "the transfer has stalled")
	require.NoError(p.t, <-done)
	return marked.Load()
}

func TestOnlyAPeerWithTheFeatureAndTrueCountsGetsMarks(t *testing.T) {
	honest := func(n uint64) []byte { return (&wire.ECNCounts{ECT0: n}).Append(nil) }
	for name, c := range map[string]struct {
		features    wiresocket.Features
		counts      func(marked uint64) []byte
		least, most int64
	}{
		"honest":      {wiresocket.FeatureECN, honest, 800, 1000},
		"release one": {0, honest, 0, 0},
		"too many":    {wiresocket.FeatureECN, func(n uint64) []byte { return (&wire.ECNCounts{ECT0: 1, CE: n << 40}).Append(nil) }, 1, 50},
		"too few":     {wiresocket.FeatureECN, func(n uint64) []byte { return honest(n / 2) }, 1, 50},
		"cut short":   {wiresocket.FeatureECN, func(n uint64) []byte { return honest(n)[:2] }, 1, 50},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				p := setup{link: simnet.Link{Delay: 10 * time.Millisecond}}.listen(t)
				marked := p.streamToScripted(c.features, c.counts)
				assert.GreaterOrEqual(t, marked, c.least)
				assert.LessOrEqual(t, marked, c.most)
				assert.Equal(t, c.features != 0, p.server.Features().Has(wiresocket.FeatureECN))
				assert.Zero(t, p.server.Stats().PacketsMarked)
				p.server.Abort(wiresocket.Reason{})
			})
		})
	}
}
