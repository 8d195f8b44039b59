package reliability_test

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/reliability"
)

// sizedPath drives a SizeDiscovery over a path with a round trip of 50 ms.
type sizedPath struct {
	reliability.SizeDiscovery
	mtu, limit int
	loses      func() bool
	now        time.Duration
	probes     int
}

func newSizedPath(mtu int) *sizedPath {
	p := &sizedPath{mtu: mtu, limit: 9000, loses: func() bool { return false }}
	p.Init(reliability.SizeConfig{Max: 9000})
	return p
}

func (p *sizedPath) send() (sent []reliability.SizeProbe) {
	for {
		probe, ok := p.Probe(p.now, p.limit)
		if !ok {
			return sent
		}
		p.Sent(p.now)
		p.probes++
		sent = append(sent, probe)
	}
}

func (p *sizedPath) run(roundTrips int) {
	for range roundTrips {
		sent := p.send()
		p.now += 50 * milli
		for _, probe := range sent {
			if probe.Size > p.mtu || p.loses() {
				p.Lost(probe)
			} else {
				p.Acked(probe)
			}
		}
		p.Update(p.now)
	}
}

func (p *sizedPath) found() bool { return p.Size() <= p.mtu && p.Size() >= p.mtu*99/100 }

func TestASearchFindsEverySizeInEightRoundTripsAndThenRests(t *testing.T) {
	for mtu := 1232; mtu <= 9000; mtu++ {
		p := newSizedPath(mtu)
		p.run(8)
		require.True(t, p.found(), "%d for %d", p.Size(), mtu)
		p.run(4)
		probes := p.probes
		p.run(100)
		require.Equal(t, probes, p.probes, mtu)
		require.LessOrEqual(t, probes, 40, mtu)
	}
}

func TestASearchNeedsData(t *testing.T) {
	p := newSizedPath(9000)
	p.limit = 0
	p.run(100)
	assert.Zero(t, p.probes)
	assert.Equal(t, reliability.Never, p.Deadline())
	p.limit = 1500
	p.run(10)
	assert.Equal(t, 1500, p.Size())
}

func TestRandomLossNeitherShrinksTheSizeNorStopsTheSearch(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	found := 0
	for range 1000 {
		p := newSizedPath(1232 + random.IntN(7000))
		p.loses = func() bool { return random.Float64() < 0.15 }
		p.run(20)
		if p.found() {
			found++
		}
		for range 20 {
			size := p.Size()
			p.Suspect()
			p.run(20)
			require.GreaterOrEqual(t, p.Size(), size)
		}
	}
	assert.Greater(t, found, 970)
}

func TestAnOutageIsNoBlackHole(t *testing.T) {
	p := newSizedPath(1232)
	p.loses = func() bool { return true }
	p.Suspect()
	p.run(1000)
	assert.Equal(t, 1232, p.Size())
}

func TestABlackHoleIsFollowedDownAndBackUp(t *testing.T) {
	for mtu := 512; mtu < 1472; mtu += 7 {
		p := newSizedPath(1472)
		p.run(10)
		p.mtu = mtu
		p.Suspect()
		p.run(22)
		require.True(t, p.found(), "%d for %d", p.Size(), mtu)
		p.mtu = 1472
		p.run(100)
		require.True(t, p.found(), "%d after %d", p.Size(), mtu)
	}
}

func TestAPathBelowTheLeastSizeFails(t *testing.T) {
	p := newSizedPath(511)
	p.Suspect()
	p.run(60)
	assert.Equal(t, 512, p.Size(), "not within 3 s")
	p.run(20)
	assert.Zero(t, p.Size())
	assert.Empty(t, p.send())
}

func TestARefusalNeedsNoCheck(t *testing.T) {
	p := newSizedPath(1000)
	p.Refused(5000)
	assert.Equal(t, 1232, p.Size(), "that was a probe")
	p.Refused(1232)
	assert.Equal(t, 512, p.Size())
	p.limit = 0
	p.run(8)
	assert.True(t, p.found(), "the search after a fall waits for no data")
}

func TestProbesOfAnEarlierPathCountForNothing(t *testing.T) {
	p := newSizedPath(4000)
	p.run(1)
	require.Greater(t, p.Size(), 1232)
	old := p.send()
	p.PathChanged(reliability.PathMigrated)
	for _, probe := range old {
		p.Acked(probe)
	}
	assert.Equal(t, 1232, p.Size())
	p.run(6)
	assert.True(t, p.found())
}
