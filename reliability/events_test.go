package reliability_test

import (
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/reliability"
)

func (c *fixedLimits) kinds() (all []reliability.PathEventKind) {
	for _, e := range c.path {
		all = append(all, e.Kind)
	}
	return all
}

func TestAControllerHearsTheFateOfEachPacket(t *testing.T) {
	c := &fixedLimits{window: 10 * packetSize}
	r := newRig(c.config(), &stream{length: 2 * chunk})
	r.send()
	require.Len(t, c.sent, 2)
	assert.Equal(t, packetSize, c.sent[1].Size)
	assert.Equal(t, 2*packetSize, c.sent[1].InFlight)

	r.ack(40*milli, 1, 2)
	r.ack(0, 1, 2)
	assert.Equal(t, []reliability.AckEvent{{
		Now: 40 * milli, Delivered: []reliability.Outcome{{Size: packetSize, Tag: 1}}, InFlight: packetSize,
		LatestRTT: 40 * milli, SmoothedRTT: 40 * milli, MinRTT: 40 * milli,
	}}, c.acks, "a repeated ACK is no event")

	r.sendAtDeadline()
	r.ack(milli, 0, 2)
	require.Len(t, c.acks, 3)
	assert.Equal(t, []reliability.Outcome{{Size: packetSize}}, c.acks[1].Lost)
	assert.Equal(t, []reliability.Outcome{{Size: packetSize, Spurious: true}}, c.acks[2].Delivered)
}

func TestAControllerHearsOfThePath(t *testing.T) {
	c := &fixedLimits{window: 10 * packetSize}
	cfg := c.config()
	cfg.Path.Seed = 9
	cfg.Path.InitialPackets = 5
	r := newRig(cfg, &stream{length: chunk})
	assert.Equal(t, []reliability.PathEvent{{PacketSize: packetSize, InitialWindow: 5 * packetSize, Seed: 9}}, c.path)

	r.send()
	r.sendAtDeadline()
	r.Path().SetPacketSize(600)
	r.Path().SetRateCap(1 << 20)
	r.PathChanged(r.now, reliability.PathMigrated)
	assert.Equal(t, []reliability.PathEventKind{
		reliability.PathStarted, reliability.PathIdle, reliability.PathTimeout, reliability.PathIdle,
		reliability.PathPacketSize, reliability.PathUpdated, reliability.PathOutage, reliability.PathMigrated,
	}, c.kinds())
	assert.Equal(t, 1, c.path[2].Timeouts)
	assert.Equal(t, reliability.PathEvent{Kind: reliability.PathMigrated, PacketSize: 600, InitialWindow: 3000, RateCap: 1 << 20}, c.path[7])
}

func TestLossInAnOutageIsNotReportedAsCongestion(t *testing.T) {
	c := &fixedLimits{window: 10 * packetSize}
	r := newRig(c.config(), &stream{length: 10 * chunk})
	r.send()
	for range 3 {
		r.sendAtDeadline()
	}
	r.ack(10*milli, r.sink.number-1, r.sink.number)
	require.Len(t, c.acks, 1)
	assert.True(t, c.acks[0].AfterOutage)
	assert.Empty(t, c.acks[0].Lost)
}

func TestAMultipartMessageEntersFlightWithItsLastPart(t *testing.T) {
	s := &scriptedSource{class: reliability.ClassPaced, waiting: 3}
	s.fill = func(b *reliability.Builder) {
		s.waiting--
		b.Append(padding[:b.Room()])
		b.Options.Data = true
		b.Multipart = reliability.Multipart{Parts: 3, Size: 3 * (packetSize - overhead)}
		if s.waiting == 0 {
			b.Track(ref{ID: 1})
		}
	}
	c := &fixedLimits{window: 10 * packetSize}
	r := newRig(c.config(), s)
	r.send()
	require.Len(t, c.sent, 3)
	assert.Equal(t, reliability.SentEvent{}, c.sent[1])
	assert.Equal(t, 3*packetSize, c.sent[2].Size)
	r.ack(milli, 2, 3)
	assert.Equal(t, []ref{{ID: 1}}, s.acked)
	assert.Zero(t, r.Path().InFlight())
}

func TestAbsurdLimitsAreBoundedAndStillDeliver(t *testing.T) {
	for window, want := range map[int]int{math.MinInt: packetSize, 0: packetSize, 1: packetSize, math.MaxInt: 64 << 20} {
		for _, rate := range []int64{math.MinInt64, 0, 1, math.MaxInt64} {
			s := &stream{length: 50 * chunk}
			r := newRig((&fixedLimits{window: window, rate: rate}).config(), s)
			assert.Equal(t, want, r.Path().Window())
			assert.Equal(t, s.length, transfer(t, r, s, 0.1, 1))
			assert.Positive(t, r.Path().Stats().Bandwidth)
		}
	}
}

func TestAConstructorThatReturnsNilGivesTheDefaultController(t *testing.T) {
	r := newRig(reliability.EngineConfig{Path: reliability.PathConfig{Congestion: func() reliability.Congestion { return nil }}})
	assert.Equal(t, 32*packetSize, r.Path().Window())
}
