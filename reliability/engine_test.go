package reliability_test

import (
	"encoding/binary"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/reliability"
)

// transfer sends a stream over a link with loss both ways, jitter and a sink that
// sometimes blocks. It returns the bytes that have arrived in order.
func transfer(t *testing.T, r *rig, s *stream, loss float64, seed uint64) uint64 {
	type ack struct {
		at     time.Duration
		ranges []span
	}
	var (
		chance   = rand.New(rand.NewPCG(seed, 0))
		received reliability.Receiver
		log      reliability.AckLog
		acks     []ack
	)
	for step := 0; s.bytes.Base() < s.length; step++ {
		require.Less(t, step, 100_000, "seed %d makes no progress", seed)
		r.sink.slots = chance.IntN(40)
		for _, p := range r.send() {
			if chance.Float64() < loss {
				continue
			}
			if p.plaintext[0] == 'D' {
				start := binary.BigEndian.Uint64(p.plaintext[1:])
				received.Add(span{Start: start, End: start + uint64(binary.BigEndian.Uint16(p.plaintext[9:]))})
			}
			log.Add(r.now, p.number)
			ranges, _ := log.Report(r.now, nil, 4)
			if chance.Float64() >= loss {
				acks = append(acks, ack{r.now + 20*milli + time.Duration(chance.IntN(8000))*time.Microsecond, ranges})
			}
		}
		slices.SortFunc(acks, func(a, b ack) int { return int(min(max(a.at-b.at, -1), 1)) })
		next := r.Deadline()
		if r.sink.slots == 0 {
			next = r.now + milli
		}
		if len(acks) > 0 {
			next = min(next, acks[0].at)
		}
		require.NotEqual(t, reliability.Never, next, "seed %d has stalled", seed)
		r.now = max(r.now, next)
		for len(acks) > 0 && acks[0].at <= r.now {
			r.Ack(r.now, acks[0].ranges, 0)
			acks = acks[1:]
		}
		require.LessOrEqual(t, s.bytes.Base(), received.Next(), "seed %d acknowledged what has not arrived", seed)
	}
	return received.Next()
}

func TestEngineDeliversAStreamThroughLoss(t *testing.T) {
	for _, loss := range []float64{0, 0.03, 0.3} {
		for seed := range uint64(12) {
			s := &stream{length: 1 + seed*20_011}
			r := newRig(reliability.EngineConfig{Path: reliability.PathConfig{PacketSize: 200 + 130*int(seed)}}, s)
			if seed%2 == 0 {
				r.Attach(controlSource())
			}
			assert.Equal(t, s.length, transfer(t, r, s, loss, seed))
		}
	}
}

func TestEngineStopsAtTheWindowAndGoesOnAfterAnAck(t *testing.T) {
	s := &stream{length: 6 * chunk}
	r := windowOf(4, s)
	packets := r.send()
	require.Len(t, packets, 4)
	assert.Equal(t, reliability.SendOptions{Data: true, AckEliciting: true}, packets[0].options)
	assert.Equal(t, reliability.ClassWindowed, r.HeldBack())
	assert.Equal(t, 4*packetSize, r.Path().InFlight())

	r.ack(10*milli, 0, 4)
	assert.Len(t, r.send(), 2)
	assert.Equal(t, reliability.ClassNone, r.HeldBack())
	r.ack(10*milli, 0, math.MaxUint64)
	assert.Empty(t, r.send())
	assert.Equal(t, []ref{chunks(0, 4), chunks(4, 6)}, s.acked)
	assert.Equal(t, reliability.Never, r.Deadline())
	assert.Equal(t, reliability.Conditions{Rate: 400_000, RTT: 10 * milli, Window: 4 * packetSize}, r.Conditions(r.now))
}

func TestEngineReportsALossAndThenItsLateAck(t *testing.T) {
	s := &stream{length: 3 * chunk}
	r := windowOf(10, s)
	r.send()
	r.ack(40*milli, 1, 3)
	assert.Empty(t, r.send(), "the packet may only be reordered")
	require.Len(t, r.sendAtDeadline(), 1)
	assert.Equal(t, []ref{chunks(0, 1)}, s.lost)
	assert.True(t, r.Conditions(r.now).Lossy)

	r.ack(milli, 0, 3)
	r.ack(milli, 0, 3)
	assert.Equal(t, []ref{chunks(1, 3), chunks(0, 1)}, s.acked)
	assert.EqualValues(t, 1, r.Path().Stats().SpuriousLosses)
}

func TestProbeTimeoutsResendPastTheWindowAndBackOff(t *testing.T) {
	s := &stream{length: 100 * chunk}
	r := windowOf(4, controlSource(), s)
	r.send()
	first := r.sendAtDeadline()
	require.Len(t, first, 2)
	assert.Equal(t, []ref{chunks(0, 1), chunks(1, 2)}, s.lost)
	assert.NotContains(t, texts(first), "P")

	assert.Equal(t, 2*r.Path().PTO(), r.Deadline()-r.now)
	assert.Contains(t, texts(r.sendAtDeadline()), "P", "a small packet tells a black hole from an outage")
	assert.Equal(t, 2, r.Path().Probes())
}

// oneTrackedPacket returns a source that tracks one packet, and does not resend it.
func oneTrackedPacket() *scriptedSource {
	s := &scriptedSource{class: reliability.ClassWindowed, waiting: 1}
	s.fill = func(b *reliability.Builder) {
		if s.waiting > 0 {
			s.waiting--
			b.Append([]byte("once"))
			b.Track(ref{ID: 7})
		}
	}
	return s
}

func TestAProbeWithNothingToResendIsAPing(t *testing.T) {
	s := oneTrackedPacket()
	r := windowOf(4, controlSource(), s)
	r.send()
	assert.Equal(t, []string{"P"}, texts(r.sendAtDeadline()))
	assert.Equal(t, []ref{{ID: 7}}, s.lost)
	r.ack(10*milli, 0, 2)
	assert.Empty(t, r.send())
	assert.Equal(t, reliability.Never, r.Deadline())
}

func TestProbesEndInAFormatWithoutPings(t *testing.T) {
	r := windowOf(4, oneTrackedPacket())
	r.send()
	assert.Empty(t, r.sendAtDeadline())
	assert.Equal(t, reliability.Never, r.Deadline())
	assert.Zero(t, r.Path().InFlight())
}

func TestAProbeThatMetAFullSinkDoesNotForgetLaterData(t *testing.T) {
	s := &stream{}
	r := windowOf(4, oneTrackedPacket(), s)
	r.send()
	r.sink.slots = 0
	r.sendAtDeadline()

	s.length = chunk
	r.sink.slots = 1
	require.Len(t, r.send(), 1)
	r.sink.slots = 10
	r.send()
	require.NotEqual(t, reliability.Never, r.Deadline())
	assert.Len(t, r.sendAtDeadline(), 1)
	assert.Equal(t, []ref{chunks(0, 1)}, s.lost)
}

func TestAPingLeavesOnceInAPacketOfItsOwn(t *testing.T) {
	r := windowOf(1, controlSource(), &stream{length: 5 * chunk})
	r.Ping()
	r.Ping()
	packets := r.send()
	require.Len(t, packets, 2)
	assert.Equal(t, "P", string(packets[1].plaintext))
	assert.Empty(t, r.send())
}

func TestControlPacketsThatAreNeverAcknowledgedAreBounded(t *testing.T) {
	r := windowOf(1, controlSource())
	for range 10_000 {
		r.Ping()
		require.Len(t, r.send(), 1)
		require.Less(t, r.Path().InFlight(), 70<<10)
	}
}

func TestAcksAreTimed(t *testing.T) {
	s := &stream{}
	r := windowOf(4, controlSource(), s)
	r.Received(reliability.Arrival{})
	packets := r.send()
	require.Equal(t, []string{"A"}, texts(packets), "a lone packet is answered at once")
	assert.Zero(t, packets[0].options)
	assert.Zero(t, r.Path().InFlight())

	r.Received(reliability.Arrival{MaxDelay: 3 * milli})
	r.Received(reliability.Arrival{})
	assert.Empty(t, r.send())
	assert.Equal(t, 3*milli, r.Deadline(), "the shortest delay of a batch counts")
	assert.Equal(t, []string{"A"}, texts(r.sendAtDeadline()))

	r.now += 100 * milli
	r.Received(reliability.Arrival{})
	r.send()
	for _, atOnce := range []reliability.Arrival{{Urgent: true}, {Parts: 10}} {
		r.Received(atOnce)
		assert.Equal(t, []string{"A"}, texts(r.send()))
	}

	r.Received(reliability.Arrival{})
	assert.Empty(t, r.send())
	assert.Equal(t, r.now+20*milli, r.Deadline())
	s.length = 1
	packets = r.send()
	require.Len(t, packets, 1)
	assert.Equal(t, "AD", string(packets[0].plaintext[:2]), "data carries an ACK that waits")
}

func TestAnAckThatNoSourceWritesIsGivenUp(t *testing.T) {
	r := windowOf(4, &stream{})
	r.Received(reliability.Arrival{})
	assert.Empty(t, r.send())
	assert.Equal(t, reliability.Never, r.Deadline())
}

func TestTheRateLimitAndThePacerSetTheRate(t *testing.T) {
	for _, rate := range []int64{3_000, 200_000, 5_000_000} {
		limited := (&fixedLimits{window: math.MaxInt}).config()
		limited.RateLimit = reliability.NewTokenBucket(rate, rate/100+packetSize)
		for name, r := range map[string]*rig{
			"limit": newRig(limited, datagrams(reliability.ClassRateLimited, math.MaxInt)),
			"pacer": newRig((&fixedLimits{window: math.MaxInt, rate: rate}).config(), &stream{length: math.MaxInt}),
		} {
			r.send() // the first burst
			r.ack(0, 0, math.MaxUint64)
			r.send()
			var bytes float64
			for range 200 {
				require.Greater(t, r.Deadline(), r.now)
				bytes += float64(len(r.sendAtDeadline()) * packetSize)
				r.ack(0, 0, math.MaxUint64)
				bytes += float64(len(r.send()) * packetSize)
			}
			assert.InEpsilon(t, rate, bytes/r.now.Seconds(), 0.02, name)
		}
	}
}

func TestControlPacketsPassAnEmptyRateLimitWithoutDebt(t *testing.T) {
	bucket := reliability.NewTokenBucket(packetSize, packetSize)
	r := newRig(reliability.EngineConfig{RateLimit: bucket}, datagrams(reliability.ClassControl, 50))
	assert.Len(t, r.send(), 50)
	assert.Zero(t, bucket.Available(0))
	assert.Equal(t, packetSize, bucket.Available(time.Second))
}

func TestARateLimitThatAdmitsNothingSetsNoDeadline(t *testing.T) {
	for _, bucket := range []*reliability.TokenBucket{reliability.NewTokenBucket(1000, 0), reliability.NewTokenBucket(0, 1)} {
		r := newRig(reliability.EngineConfig{RateLimit: bucket}, datagrams(reliability.ClassRateLimited, 5))
		r.send()
		assert.Equal(t, reliability.Never, r.Deadline())
	}
}

func TestPauseHoldsBackAllButControl(t *testing.T) {
	r := windowOf(4, controlSource(), datagrams(reliability.ClassRateLimited, 1), &stream{length: chunk})
	r.Pause(true)
	r.Received(reliability.Arrival{})
	assert.Equal(t, []string{"A"}, texts(r.send()))
	assert.Equal(t, reliability.ClassRateLimited, r.HeldBack())
	assert.Equal(t, reliability.Never, r.Deadline())
	r.Pause(false)
	assert.Len(t, r.send(), 2)
}

func TestAFullSinkLosesNothingAndSetsNoDeadline(t *testing.T) {
	r := windowOf(10, controlSource(), &stream{length: 3 * chunk})
	r.sink.slots = 2
	assert.True(t, r.Send(0, &r.sink))
	r.Received(reliability.Arrival{})
	r.Ping()
	assert.False(t, r.Send(0, &r.sink))
	assert.Equal(t, reliability.Never, r.Deadline())

	r.sink.slots = 10
	packets := r.send()
	require.Len(t, packets, 3)
	assert.Equal(t, "AD", string(packets[0].plaintext[:2]))
	assert.Equal(t, "P", string(packets[2].plaintext))
	assert.NotEqual(t, reliability.Never, r.Deadline())
}

func TestOneSendIsOneBatchOfAnyPacketSize(t *testing.T) {
	for _, size := range []int{100, packetSize, 40_000, reliability.MaxBatch, 65_535} {
		cfg := (&fixedLimits{window: math.MaxInt}).config()
		cfg.Path.PacketSize = size
		r := newRig(cfg, &stream{length: 1 << 20})
		assert.True(t, r.Send(0, &r.sink), size)
		assert.Len(t, r.sink.packets, max(reliability.MaxBatch/size, 1), size)
		assert.Zero(t, r.Deadline())
	}
}

func TestASourceThatIsReadyButWritesNothingDoesNotSpin(t *testing.T) {
	s := &scriptedSource{waiting: 1, wake: time.Second, fill: func(*reliability.Builder) {}}
	r := windowOf(4, s)
	assert.False(t, r.Send(0, &r.sink))
	assert.Empty(t, r.sink.packets)
	assert.Equal(t, time.Second, r.Deadline())
}

func TestOptionalBytesRideAlongAndAreLostWithADroppedPacket(t *testing.T) {
	rider := &scriptedSource{}
	var id uint64
	rider.fill = func(b *reliability.Builder) {
		id++
		b.Append([]byte("o"))
		b.Optional++
		b.Track(ref{ID: id})
	}
	s := &stream{}
	r := windowOf(4, rider, s)
	r.Ping()
	assert.Empty(t, r.send())
	assert.Equal(t, []ref{{ID: 1}}, rider.lost)

	s.length = 1
	require.Len(t, r.send(), 1)
	r.ack(milli, 0, 1)
	assert.Equal(t, []ref{{ID: 2}}, rider.acked, "the next packet took the dropped one's number")
}

func TestASourceMayAskAtOnceForWhatADroppedPacketLost(t *testing.T) {
	s := &stream{length: 1}
	rider := &ridingStream{stream: s}
	r := windowOf(4, rider)
	r.Ping()
	assert.Len(t, r.send(), 1)
	assert.Len(t, s.lost, 1)
}

// ridingStream sends new bytes only as optional ones, and asks for a packet to resend them.
type ridingStream struct{ *stream }

func (s *ridingStream) Next(now time.Duration) (reliability.Class, time.Duration) {
	if len(s.lost) == 0 {
		return reliability.ClassNone, reliability.Never
	}
	return s.stream.Next(now)
}

func (s *ridingStream) Fill(now time.Duration, b *reliability.Builder) {
	s.stream.Fill(now, b)
	if len(s.lost) == 0 {
		b.Optional = len(b.Bytes())
	}
}

func TestPathChangedResendsAllInFlight(t *testing.T) {
	for change, rtt := range map[reliability.PathEventKind]time.Duration{
		reliability.PathOutage: 10 * milli, reliability.PathMigrated: 100 * milli,
	} {
		s := &stream{length: 3 * chunk}
		r := windowOf(4, s)
		r.send()
		r.ack(10*milli, 0, 1)
		r.PathChanged(r.now, reliability.PathIdle)
		assert.Empty(t, s.lost)
		r.PathChanged(r.now, change)
		assert.Equal(t, []ref{chunks(1, 2), chunks(2, 3)}, s.lost)
		assert.Len(t, r.send(), 2)
		assert.Equal(t, rtt, r.Conditions(r.now).RTT)
	}
}
