package wiresocket_test

import (
	"errors"
	"maps"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket"
)

// A hoarding sends its nth packet of data that can never be delivered.
type hoarding struct {
	extended bool
	send     func(s *scripted, n int)
}

func fragmentsWithGaps(frames int, count uint16) func(*scripted, int) {
	return func(s *scripted, n int) {
		plaintext := make([]byte, wire.FragmentHeaderSize+1100)
		wire.FragmentHeader{FrameID: uint32(1 + n%frames), Index: uint16(n / frames * 2), Count: count}.Put(plaintext)
		s.send(s.seal(wire.TypeFragment, plaintext))
	}
}

var hoardings = map[string]hoarding{
	"v1 fragments":       {false, fragmentsWithGaps(4, 60_000)},
	"extended fragments": {true, fragmentsWithGaps(4, 60_000)},
	"frames after a gap": {false, func(s *scripted, n int) {
		s.sendFrame(wire.Frame{Channel: uint8(n / 63), Seq: uint32(2 + n%63)}, wire.Event{Payload: make([]byte, 1100)})
	}},
	"scattered bytes": {true, func(s *scripted, n int) {
		s.send(s.seal(wire.TypeData, append(wire.AppendPieceHeader([]byte{uint8(n % 250)}, uint64(1+n/250%2*8192), 1), 0)))
	}},
}

func (h hoarding) run(p *pair, packets int) *wiresocket.Conn {
	connect := p.scriptedV1
	if h.extended {
		connect = p.scriptedExtended
	}
	honest := p.server
	s := connect()
	conn := p.server
	p.server = honest
	for n := range packets {
		h.send(s, n)
		if n%50 == 0 {
			time.Sleep(time.Millisecond)
		}
	}
	time.Sleep(5 * time.Millisecond)
	s.received()
	return conn
}

func heapInUse() int64 {
	runtime.GC()
	runtime.GC() // a sync.Pool outlives one
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return int64(m.HeapAlloc)
}

func TestMemoryIsCountedAsAllocated(t *testing.T) {
	for name, h := range hoardings {
		t.Run(name, func(t *testing.T) {
			serving(t, wiresocket.ServerConfig{}, func(t *testing.T, p *pair) {
				h.run(p, 100) // the sockets' own buffers
				before, counted := heapInUse(), p.listener.Stats().Buffered
				h.run(p, 2000)
				grown, counted := heapInUse()-before, p.listener.Stats().Buffered-counted
				assert.Greater(t, counted, int64(2_000_000))
				assert.InEpsilon(t, grown, counted, 0.15)
			})
		})
	}
}

// bookkeeping is what MaxConnBuffer leaves out here: the state of each channel,
// and the rest of the last page. It counts at the endpoint.
const bookkeeping = 32 << 10

func TestAPeerCannotFillMoreThanMaxConnBuffer(t *testing.T) {
	const limit = 256 << 10
	for name, h := range hoardings {
		t.Run(name, func(t *testing.T) {
			serving(t, wiresocket.ServerConfig{MaxConnBuffer: limit}, func(t *testing.T, p *pair) {
				assert.LessOrEqual(t, h.run(p, 1000).Stats().Buffered, limit+bookkeeping)
			})
		})
	}
}

func TestFragmentsBeyondAConnectionsLimitsAreCounted(t *testing.T) {
	for name, cfg := range map[string]wiresocket.ServerConfig{"bytes": {MaxConnBuffer: 256 << 10}, "frames": {MaxIncompleteFrames: 2}} {
		t.Run(name, func(t *testing.T) {
			serving(t, cfg, func(t *testing.T, p *pair) {
				conn := hoarding{send: fragmentsWithGaps(20, 100)}.run(p, 800)
				require.NoError(t, conn.Err())
				assert.LessOrEqual(t, conn.Stats().Buffered, 256<<10+bookkeeping)
				assert.NotZero(t, conn.Stats().Drops.NoRoom)
				assert.Equal(t, conn.Stats().Drops.NoRoom, p.listener.Stats().Drops.NoRoom)
			})
		})
	}
}

func TestSendWaitsAtMaxConnBuffer(t *testing.T) {
	const limit = 256 << 10
	s := setup{link: lan, client: wiresocket.DialConfig{MaxConnBuffer: limit}}
	s.bothProfiles(t, func(t *testing.T, p *pair) {
		for id := range uint8(50) {
			ch, err := reliable(p.client, id), error(nil)
			for err == nil {
				err = ch.TrySend(wiresocket.Event{Payload: make([]byte, 1000)})
			}
			require.ErrorIs(t, err, wiresocket.ErrWouldBlock)
		}
		assert.InDelta(t, limit, p.client.Stats().Buffered, bookkeeping)
	})
}

func (p *pair) discardEvents(ch *wiresocket.Channel, count int) (err error) {
	for ; count > 0 && err == nil; count-- {
		_, err = ch.Recv(p.ctx)
	}
	return err
}

func TestAtTheEndpointsCapOnlyHoardersPay(t *testing.T) {
	const limit = 1 << 20
	fitting := maps.Clone(hoardings) // a frame larger than the cap is refused outright
	fitting["v1 fragments"] = hoarding{false, fragmentsWithGaps(1, 600)}
	fitting["extended fragments"] = hoarding{true, fragmentsWithGaps(1, 600)}
	for name, h := range fitting {
		t.Run(name, func(t *testing.T) {
			setup{link: lan, server: wiresocket.ServerConfig{MaxEndpointBuffer: limit}}.run(t, func(t *testing.T, p *pair) {
				quiet, err := p.tryDial(wiresocket.DialConfig{})
				require.NoError(t, err)
				require.NoError(t, <-stream(p.ctx, reliable(quiet, 5), 5, 1000))
				unread, err := p.listener.Accept(p.ctx)
				require.NoError(t, err)

				var aborted uint64
				var hoarders []*wiresocket.Conn
				for range 6 {
					done := stream(p.ctx, reliable(p.client, 5), 100, 1000)
					read := make(chan error)
					go func(ch *wiresocket.Channel) { read <- p.discardEvents(ch, 100) }(p.server.Channel(5))
					hoarders = append(hoarders, h.run(p, 300))
					require.NoError(t, <-read)
					require.NoError(t, <-done)
					require.LessOrEqual(t, p.listener.Stats().Buffered, int64(limit))
				}
				p.transfer(1, 700<<10)
				for _, c := range hoarders {
					if errors.Is(c.Err(), wiresocket.ErrOverloaded) {
						aborted++
					}
				}
				stats := p.listener.Stats()
				assert.NotZero(t, aborted)
				assert.Equal(t, aborted, stats.MemoryAborted)
				assert.NotZero(t, stats.MemorySqueezed)
				expectStream(t, unread.Channel(5), 5, 1000)
				require.NoError(t, unread.Err())
			})
		})
	}
}

func TestAClientAbortedAtTheCapLearnsWhy(t *testing.T) {
	setup{link: lan, server: wiresocket.ServerConfig{MaxEndpointBuffer: 1 << 20}}.run(t, func(t *testing.T, p *pair) {
		for id := range uint8(4) { // each fits, but together they never can
			require.NoError(t, reliable(p.client, id).Send(p.ctx, wiresocket.Event{Payload: make([]byte, 900<<10)}))
		}
		require.ErrorIs(t, p.client.Flush(p.ctx), wiresocket.ErrOverloaded)
		require.ErrorIs(t, p.server.Err(), wiresocket.ErrOverloaded)
		assert.Zero(t, p.listener.Stats().Buffered)
	})
}

func TestWhatAnEndedConnectionHoldsCountsUntilItIsClosedOrReclaimed(t *testing.T) {
	const size, uncounted = 700 << 10, 12 << 10
	s := setup{link: lan, server: wiresocket.ServerConfig{MaxEndpointBuffer: 1 << 20}}
	for _, reclaimed := range []bool{false, true} {
		s.run(t, func(t *testing.T, p *pair) {
			require.NoError(t, <-stream(p.ctx, reliable(p.client, 5), 1, size))
			require.NoError(t, p.client.Close())
			time.Sleep(time.Minute)
			require.Greater(t, p.listener.Stats().Buffered, int64(size-uncounted))
			if reclaimed {
				other := *p
				var err error
				other.client, err = p.tryDial(wiresocket.DialConfig{})
				require.NoError(t, err)
				other.server, err = p.listener.Accept(p.ctx)
				require.NoError(t, err)
				other.transfer(1, size)
				require.ErrorIs(t, p.server.Err(), wiresocket.ErrOverloaded, "an event is gone, so this was no clean close")
				_, err = p.server.Channel(5).Recv(p.ctx)
				require.ErrorIs(t, err, wiresocket.ErrOverloaded)
				_, err = p.server.Recv(p.ctx)
				require.ErrorIs(t, err, wiresocket.ErrOverloaded)
			} else {
				require.NoError(t, p.server.Close())
			}
			assert.Less(t, p.listener.Stats().Buffered, int64(size/2))
		})
	}
}

func TestChurnLeavesNothingBehind(t *testing.T) {
	serving(t, wiresocket.ServerConfig{}, func(t *testing.T, p *pair) {
		churn := func(conns int) int64 {
			for i := range conns {
				var err error
				p.client, err = p.tryDial(wiresocket.DialConfig{V1Only: i%4 == 0, Persistent: i%4 == 1, RekeyAfterTime: 5 * time.Millisecond})
				require.NoError(t, err)
				p.server, err = p.listener.Accept(p.ctx)
				require.NoError(t, err)
				p.transfer(3, 2000)
				if i%3 == 0 { // it vanishes
					p.net.SetFilter(func(time.Duration, simnet.Datagram) bool { return false })
				}
				p.client.Abort(wiresocket.Reason{})
				time.Sleep(5 * time.Millisecond)
				p.net.SetFilter(nil)
			}
			time.Sleep(25 * time.Minute) // silent for a resume period, and then buried for one
			stats := p.listener.Stats()
			assert.Equal(t, []int{0, 0, 0, 0}, []int{stats.Conns, stats.Unconfirmed, stats.RememberedInits, int(stats.Buffered)})
			return heapInUse()
		}
		before := churn(120) // tables and the runtime reach their full size
		assert.Less(t, churn(120)-before, int64(120*500), "a connection takes more than 2 KB")
	})
}

func TestWhatIsAbortedAtTheCapLeavesTheHeap(t *testing.T) {
	const limit = 16 << 20
	serving(t, wiresocket.ServerConfig{MaxEndpointBuffer: limit}, func(t *testing.T, p *pair) {
		before := heapInUse()
		hoarder := hoarding{send: fragmentsWithGaps(4, 12_000)}.run(p, limit/1000)
		require.ErrorIs(t, hoarder.Err(), wiresocket.ErrOverloaded)
		assert.Less(t, heapInUse()-before, int64(limit/4))
		runtime.KeepAlive(hoarder)
	})
}

func TestReadingAnEndedConnectionFreesItsShareOfTheCap(t *testing.T) {
	setup{}.bothProfiles(t, func(t *testing.T, p *pair) {
		const count = 200
		for range count {
			require.NoError(t, p.client.Channel(1).Send(p.ctx, wiresocket.Event{Payload: make([]byte, 1000)}))
		}
		time.Sleep(time.Second)
		require.NoError(t, p.client.Close())
		time.Sleep(time.Second)
		require.Positive(t, p.listener.Stats().Buffered)

		for range count {
			_, err := p.server.Recv(p.ctx)
			require.NoError(t, err)
		}
		require.Zero(t, p.listener.Stats().Buffered)
	})
}
