package session

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"runtime/debug"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/protocols/iwp/codec"
)

// sim runs two sessions over a network, so that one seed always gives one result.
type sim struct {
	a, b  *Session // at home and elsewhere
	net   *simnet.Network
	path  *simnet.Path
	now   time.Duration
	batch batchio.Batch
}

func newSim(t *testing.T, seed uint64, link simnet.Link, cfg Config) *sim {
	s := &sim{a: newSide(t, 1, elsewhere, cfg), b: newSide(t, 2, home, cfg), net: simnet.New(seed)}
	s.path = s.net.Connect(home.Remote, elsewhere.Remote, link)
	return s
}

// step sends what is due, and then delivers what the next event brings.
func (s *sim) step() {
	s.flush(s.a, home.Remote)
	s.flush(s.b, elsewhere.Remote)
	s.now = max(s.now, min(s.net.Next(), s.a.Deadline(), s.b.Deadline(), s.now+100*ms))
	for d, ok := s.net.Receive(s.now); ok; d, ok = s.net.Receive(s.now) {
		to := s.a
		if d.To == elsewhere.Remote {
			to = s.b
		}
		_ = to.Receive(s.now, Address{Remote: d.From}, d.Data) // duplicates fail
	}
}

func (s *sim) flush(side *Session, from netip.AddrPort) {
	for more := true; more; s.batch.Reset() {
		more = side.Pull(s.now, &s.batch)
		for _, m := range s.batch.Messages() {
			for packet := range m.Datagrams() {
				s.net.Send(s.now, from, m.Addr, packet)
			}
		}
	}
}

// goodput floods from a to b, and returns the bytes a second after the first 2 s.
func (s *sim) goodput(until time.Duration) float64 {
	m := noise(16 << 10)
	hash, buf, total := codec.Hash(m), slices.Clone(m), 0
	for ; s.now < until; s.step() {
		for s.a.Send(m, hash) == nil {
			continue
		}
		for s.b.Readable() {
			buf, _ = s.b.Recv(buf)
			if s.now > 2*time.Second {
				total += len(buf)
			}
		}
	}
	return float64(total) / (until - 2*time.Second).Seconds()
}

func TestGoodputAtOnePercentLoss(t *testing.T) {
	link := simnet.Link{Rate: 100 * simnet.Mbit, Delay: 25 * ms, Queue: 50 * ms, Loss: .01}
	assert.Greater(t, newSim(t, 1, link, Config{}).goodput(3*time.Second), 8e6)
}

func TestLimitsCapTheRate(t *testing.T) {
	for _, cfg := range []Config{{SendLimit: 200_000}, {ReceiveLimit: 200_000}} {
		assert.InEpsilon(t, 200_000*1024/1110, newSim(t, 1, simnet.Link{Delay: 5 * ms}, cfg).goodput(6*time.Second), .05)
	}
}

func TestTheMeterMeasuresTheRate(t *testing.T) {
	s := newSim(t, 1, simnet.Link{Delay: 5 * ms}, Config{SendLimit: 200_000})
	s.goodput(3 * time.Second)
	assert.InEpsilon(t, 200_000, s.a.rates.sent.rate(s.now), .05)
	assert.Less(t, s.a.rates.sent.rate(s.now+time.Minute), int64(1000))
}

func numbered(n int) []byte {
	sizes := [...]int{4, 1023, 1024, 1025, MaxMessage, 17, 5000, 2048}
	m := noise(sizes[n%len(sizes)])
	binary.BigEndian.PutUint32(m, uint32(n))
	return m
}

func TestEverythingArrivesOnceThroughEveryFault(t *testing.T) {
	const messages = 240
	link := simnet.Link{Rate: 20 * simnet.Mbit, Delay: 20 * ms, Jitter: 10 * ms, Queue: 100 * ms, Loss: .1, Duplicate: .1}
	for seed := range uint64(4) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			s := newSim(t, seed, link, Config{RotateEvery: time.Second})
			moved := netip.MustParseAddrPort("198.51.100.1:9")
			sent, next, seen, peak := 0, numbered(0), map[int]bool{}, 0
			hash := codec.Hash(next)
			for ; len(seen) < messages || s.a.Unacked() > 0; s.step() {
				require.True(t, s.now < 5*time.Minute && s.a.Err() == nil && s.b.Err() == nil, "stuck at %d", len(seen))
				for sent < messages && s.a.Send(next, hash) == nil {
					sent++
					next = numbered(sent)
					hash = codec.Hash(next)
				}
				s.path.SetOutage(s.now > 40*time.Second && s.now < 50*time.Second)
				peak = max(peak, s.b.Stats().BytesHeld)
				for s.b.Readable() && (len(seen) < 20 || s.now > 40*time.Second) {
					m, _ := s.b.Recv(nil)
					n := int(binary.BigEndian.Uint32(m))
					require.False(t, seen[n])
					require.Equal(t, numbered(n), m)
					seen[n] = true
					if len(seen) == 10 {
						s.net.Rebind(home.Remote, moved)
					}
				}
			}
			assert.False(t, s.b.Readable())
			assert.True(t, 3<<19 < peak && peak <= 2<<20, "the stall filled %d bytes", peak)
			assert.Equal(t, moved, s.b.Remote())
			assert.Greater(t, min(s.a.Stats().PeerRotations, s.b.Stats().PeerRotations), uint64(10))
		})
	}
}

func TestNoAllocationInSteadyState(t *testing.T) {
	info, _ := debug.ReadBuildInfo()
	if slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		t.Skip("sync.Pool drops items under the race detector")
	}
	a, b := newSide(t, 1, home, Config{}), newSide(t, 2, home, Config{})
	a.obfuscator = codec.NewObfuscator(codec.Identity{})
	var batch batchio.Batch
	var now time.Duration
	carry := func(from, to *Session) {
		now += ms / 10
		from.Pull(now, &batch)
		for _, m := range batch.Messages() {
			for datagram := range m.Datagrams() {
				packet, _, _ := a.obfuscator.Unwrap(datagram)
				_ = to.Receive(now, home, packet)
			}
		}
		batch.Reset()
	}
	m := noise(20_000)
	hash, buf := codec.Hash(m), slices.Clone(m)
	assert.Zero(t, testing.AllocsPerRun(200, func() {
		for _ = a.Send(m, hash); a.Unacked() > 0; {
			carry(a, b)
			carry(b, a)
		}
		buf, _ = b.Recv(buf)
	}))
	assert.EqualValues(t, 201, b.Stats().MessagesReceived)
}

// Messages just over a KiB overflow a stalled receiver, whose drops back the RTO off.
// Its own messages keep the sender from the keepalive that would end that.
func TestSendingResumesWithTheReader(t *testing.T) {
	for _, stall := range []time.Duration{20 * time.Second, 45 * time.Second, 70 * time.Second} {
		s := newSim(t, 1, simnet.Link{Delay: 5 * ms}, Config{})
		const messages = 1600
		m := noise(1025)
		hash, sent, read, beatAt := codec.Hash(m), 0, 0, time.Duration(0)
		for ; read < messages; s.step() {
			require.Less(t, s.now, stall+time.Second, "stuck at %d", read)
			for sent < messages && s.a.Send(m, hash) == nil {
				sent++
			}
			if s.now >= beatAt {
				require.NoError(t, s.b.Send(nil, codec.Hash(nil)))
				beatAt += time.Second
			}
			for ; s.now > stall && s.b.Readable(); read++ {
				_, _ = s.b.Recv(nil)
			}
		}
	}
}
