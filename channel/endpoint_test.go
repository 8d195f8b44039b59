package channel

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wire/replay"
)

// A network joins two Endpoints in virtual time. It calls Pull only at their deadlines.
type network struct {
	t            *testing.T
	ends         [2]*Endpoint
	now          time.Duration
	random       *rand.Rand
	loss, repeat int // in percent
	jitter       time.Duration
	transit      []datagram // by time of arrival
	largest      int
}

type datagram struct {
	at    time.Duration
	to    int
	bytes []byte
}

func newEndpoint(t require.TestingT, cfg EndpointConfig) *Endpoint {
	e, err := NewEndpoint(cfg)
	require.NoError(t, err)
	return e
}

func newNetwork(t *testing.T, cfg EndpointConfig) *network {
	return &network{t: t, ends: [2]*Endpoint{newEndpoint(t, cfg), newEndpoint(t, cfg)}, random: rand.New(rand.NewPCG(1, 2))}
}

func (n *network) channel(end int, id uint8, reliable bool) *Channel {
	c := n.ends[end].Set().Channel(id)
	if reliable {
		c.SetReliable(ReliableCfg{})
	}
	return c
}

func (n *network) carry(packet []byte, to int) {
	n.largest = max(n.largest, len(packet))
	for send := n.random.IntN(100) >= n.loss; send; send = n.random.IntN(100) < n.repeat {
		d := datagram{n.now + 10*time.Millisecond + time.Duration(n.random.Int64N(int64(n.jitter)+1)), to, packet}
		i, _ := slices.BinarySearchFunc(n.transit, d.at+1, func(d datagram, at time.Duration) int { return int(d.at - at) })
		n.transit = slices.Insert(n.transit, i, d)
	}
}

// run calls the application after each step, until nothing is left to happen.
func (n *network) run(application func()) {
	for steps := 0; ; steps++ {
		require.Less(n.t, steps, 1_000_000, "the link never falls idle")
		application()
		next := min(n.ends[0].Deadline(), n.ends[1].Deadline())
		if len(n.transit) > 0 {
			next = min(next, n.transit[0].at)
		}
		if next == reliability.Never {
			return
		}
		n.now = max(n.now, next)
		for len(n.transit) > 0 && n.transit[0].at <= n.now {
			require.NoError(n.t, n.ends[n.transit[0].to].Receive(n.now, n.transit[0].bytes))
			n.transit = n.transit[1:]
		}
		for i, e := range n.ends {
			if e.Deadline() > n.now {
				continue
			}
			for p := e.Pull(n.now, nil); p != nil; p = e.Pull(n.now, nil) {
				n.carry(p, 1-i)
			}
		}
	}
}

func TestEndpointsDeliverReliableEventsInOrderBothWays(t *testing.T) {
	for _, k := range []struct {
		packetSize, loss, repeat int
		jitter                   time.Duration
	}{{1200, 0, 0, 0}, {64, 5, 0, 0}, {200, 30, 20, 30 * time.Millisecond}, {1200, 10, 50, time.Second}, {65507, 10, 10, tick}} {
		t.Run(fmt.Sprint(k), func(t *testing.T) {
			const total = 100
			n := newNetwork(t, EndpointConfig{PacketSize: k.packetSize, Limits: small})
			n.loss = k.loss
			n.repeat = k.repeat
			n.jitter = k.jitter
			payload := func(i int) []byte { return noise[i:][:i*i*i%5003] }
			var sent, read [4]int
			n.run(func() {
				for flow := range sent {
					from, to := n.channel(flow%2, uint8(flow*80), true), n.channel(1-flow%2, uint8(flow*80), false)
					for sent[flow] < total && from.Send(wire.Event{Payload: payload(sent[flow])}) == nil {
						sent[flow]++
					}
					for e, err := to.Recv(nil); err == nil; e, err = to.Recv(nil) {
						require.True(t, bytes.Equal(payload(read[flow]), e.Payload))
						read[flow]++
					}
				}
			})
			assert.Equal(t, [4]int{total, total, total, total}, read)
			assert.True(t, n.ends[0].Set().Ready(Flushed) && n.ends[1].Set().Ready(Flushed))
			assert.LessOrEqual(t, n.largest, k.packetSize)
		})
	}
}

func TestEndpointsDeliverUnreliableEventsOfAnySizeAtMostOnce(t *testing.T) {
	for _, loss := range []int{0, 5} {
		n := newNetwork(t, EndpointConfig{PacketSize: 300, Limits: small})
		n.loss = loss
		n.repeat = 40
		n.jitter = tick
		sizes := []int{0, 1, 280, 290, 291, 292, 293, 294, 295, 296, 297, 600, 50_000, n.ends[0].Set().Stats().MaxEventSize}
		var got []int
		for _, size := range sizes {
			require.NoError(t, n.channel(0, 1, false).Send(wire.Event{Payload: noise[:size]}))
			n.run(func() {
				for e, err := n.channel(1, 1, false).Recv(nil); err == nil; e, err = n.channel(1, 1, false).Recv(nil) {
					require.True(t, bytes.Equal(noise[:size], e.Payload))
					got = append(got, size)
				}
			})
		}
		if loss == 0 {
			assert.Equal(t, sizes, got)
		}
		assert.Equal(t, slices.Compact(slices.Clone(got)), got)
		assert.NotZero(t, n.ends[1].Stats().Duplicates)
		assert.Zero(t, n.ends[1].reassembler.Held(), "partial frames expire")
	}
}

func TestEndpointsCarryACloseAndAReopening(t *testing.T) {
	n := newNetwork(t, EndpointConfig{})
	n.loss = 30
	for _, word := range []string{"first", "second"} {
		c := n.channel(0, 1, true)
		require.NoError(t, c.Send(text(word)))
		c.Close()
		n.run(func() {})
		got, err := readAll(n.channel(1, 1, false))
		assert.Equal(t, []string{word}, got)
		require.ErrorIs(t, err, ErrClosedByPeer)
	}
}

// fixedWindow is a congestion controller that never changes its mind.
type fixedWindow int

func (fixedWindow) OnSent(reliability.SentEvent)       {}
func (fixedWindow) OnAck(*reliability.AckEvent)        {}
func (fixedWindow) OnPath(reliability.PathEvent)       {}
func (w fixedWindow) Limits() (window int, rate int64) { return int(w), 1 << 40 }

func TestAnEndpointObeysItsCongestionController(t *testing.T) {
	e := newEndpoint(t, EndpointConfig{Congestion: func() reliability.Congestion { return fixedWindow(5 * 1200) }})
	require.NoError(t, e.Set().Channel(1).Send(event(100_000)))
	for now := range time.Duration(20) {
		e.Pull(now*time.Millisecond, nil)
	}
	assert.EqualValues(t, 5, e.Stats().PacketsSent)
}

func TestAnEndpointRefusesABadConfig(t *testing.T) {
	for _, cfg := range []EndpointConfig{
		{PacketSize: 63}, {PacketSize: -1}, {PacketSize: 65508}, {Limits: Limits{Buffer: 1000}}, {Peer: Limits{FirstCredit: -1}},
	} {
		_, err := NewEndpoint(cfg)
		assert.Error(t, err, "%+v", cfg)
	}
}

func TestAMalformedPacketDoesNotUseUpItsNumber(t *testing.T) {
	a, b := newEndpoint(t, EndpointConfig{}), newEndpoint(t, EndpointConfig{})
	require.NoError(t, a.Set().Channel(1).Send(text("hello")))
	good := a.Pull(0, nil)
	ackOfNothing := wire.AppendAck(make([]byte, headerSize+1), 0, []reliability.Range{one(0)})
	bad := [][]byte{nil, good[:headerSize], good[:len(good)-1], {1, 0, 0, 0, 9}, {0xfe, 0xff, 0xff, 0xff, 0}, ackOfNothing}
	for _, packet := range bad {
		require.ErrorIs(t, b.Receive(0, packet), wire.ErrMalformed)
	}
	require.NoError(t, b.Receive(0, good))
	assert.Equal(t, 1, count(b.Set().Channel(1)))
	assert.EqualValues(t, len(bad), b.Stats().Malformed)
}

func TestAnEventOverTheLimitEndsAnEndpoint(t *testing.T) {
	for _, size := range []int{600, 6000} {
		a, b := newEndpoint(t, EndpointConfig{}), newEndpoint(t, EndpointConfig{Limits: Limits{MaxEventSize: 500}})
		require.NoError(t, a.Set().Channel(1).Send(event(size)))
		require.ErrorIs(t, b.Receive(0, a.Pull(0, nil)), ErrEventTooLarge)
		_, err := b.Set().Channel(1).Recv(nil)
		require.ErrorIs(t, err, ErrEventTooLarge)
		assert.Equal(t, reliability.Never, b.Deadline())
	}
}

func TestEndpointsAllocateNothingInSteadyState(t *testing.T) {
	if raceDetector {
		t.Skip("the race detector empties pools at random")
	}
	n, packet, inbox, message := newNetwork(t, EndpointConfig{}), make([]byte, 1200), make([]byte, 3000), event(3000)
	read := 0
	round := func() {
		for id := range uint8(2) {
			_ = n.channel(0, id, id == 0).Send(message) // the count shows a refusal
		}
		for range 4 {
			n.now += 10 * time.Millisecond
			for i, e := range n.ends {
				for p := e.Pull(n.now, packet); p != nil; p = e.Pull(n.now, packet) {
					_ = n.ends[1-i].Receive(n.now, p)
				}
			}
		}
		for set := n.ends[1].Set(); set.Ready(ToRecv); read++ {
			_, _, _ = set.Recv(inbox[:0])
		}
	}
	for range 100 {
		round()
	}
	assert.Zero(t, testing.AllocsPerRun(99, round))
	assert.Equal(t, 400, read)
}

func TestAnEndpointTakesEachPacketNumberOnce(t *testing.T) {
	const width = replay.DefaultWidth
	rapid.Check(t, func(t *rapid.T) {
		e, err := NewEndpoint(EndpointConfig{})
		require.NoError(t, err)
		next := rapid.SampledFrom([]uint64{1, numberCycle - 100, 5 * numberCycle}).Draw(t, "next")
		e.accept(next - 1)
		seen := map[uint64]bool{next - 1: true}
		steps := rapid.OneOf(rapid.Int64Range(-9, 9), rapid.Int64Range(-width-2, -width+2), rapid.Int64Range(-9000, 9000))
		for range 200 {
			number := uint64(max(int64(next)+steps.Draw(t, "step"), 0))
			packet := make([]byte, headerSize+1)
			header{number: number}.put(packet)
			h, _, _ := parseHeader(packet, e.expected)
			require.Equal(t, number, h.number)

			before := e.stats.Duplicates
			require.NoError(t, e.Receive(0, packet))
			require.Equal(t, seen[number] || number+width < next, e.stats.Duplicates > before)
			seen[number] = true
			next = max(next, number+1)
		}
	})
}

// The input is a series of packets, each after its length in two bytes.
func FuzzEndpoint(f *testing.F) {
	for _, reliable := range []bool{false, true} {
		e := newEndpoint(f, EndpointConfig{PacketSize: 64})
		if reliable {
			e.Set().Channel(1).SetReliable(ReliableCfg{})
		}
		require.NoError(f, e.Set().Channel(1).Send(event(150)))
		var seed []byte
		for p := e.Pull(0, nil); p != nil; p = e.Pull(0, nil) {
			seed = append(binary.LittleEndian.AppendUint16(seed, uint16(len(p))), p...)
		}
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		e := newEndpoint(t, EndpointConfig{PacketSize: 64, Limits: small})
		e.Set().Channel(1).SetReliable(ReliableCfg{})
		require.NoError(t, e.Set().Channel(1).Send(event(500)))
		for now := time.Duration(0); len(input) >= 2; now += tick {
			for p := e.Pull(now, nil); p != nil; p = e.Pull(now, nil) {
				require.LessOrEqual(t, len(p), 64)
			}
			size := min(int(binary.LittleEndian.Uint16(input)), len(input)-2)
			err := e.Receive(now, input[2:][:size])
			input = input[2+size:]
			if errors.Is(err, ErrViolation) || errors.Is(err, ErrEventTooLarge) {
				return
			}
			if err != nil {
				require.ErrorIs(t, err, wire.ErrMalformed)
			}
			require.Greater(t, e.Set().Memory().Spare(), -256*4*pageSize)
		}
	})
}
