package wiresocket_test

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket"
)

func TestAcksRunUpNoDebtAgainstTheRateLimit(t *testing.T) {
	for _, limit := range []int64{1000, 10_000} {
		link := simnet.Link{Delay: 10 * time.Millisecond, Rate: 100 * simnet.Mbit, Queue: 20 * time.Millisecond}
		setup{link: link, client: wiresocket.DialConfig{SendRateLimitBPS: limit}}.bothProfiles(t, func(t *testing.T, p *pair) {
			stream(p.ctx, reliable(p.server, 6), 1<<20, 16_000)
			go p.discardEvents(p.client.Channel(6), 1<<20) //nolint:errcheck // it ends with the test
			time.Sleep(3 * time.Second)
			start := time.Now()
			p.transfer(1, 8) // the download goes on
			assert.Less(t, time.Since(start), 500*time.Millisecond)
		})
	}
}

// Some v1 clients say nothing after the handshake until their first keepalive.
func TestAV1ServerDrawsAPacketFromASilentClient(t *testing.T) {
	for _, sizes := range [][]int{{400}, {100, 100, 100, 100}, {20_000}} {
		for lost := range 2 {
			serving(t, wiresocket.ServerConfig{}, func(t *testing.T, p *pair) {
				s := p.scriptedV1()
				for _, size := range sizes {
					require.NoError(t, p.server.Channel(1).TrySend(wiresocket.Event{Payload: make([]byte, size)}))
				}
				pings := s.frames(time.Duration(lost)*time.Second+10*time.Millisecond, 255)
				require.Greater(t, len(pings), lost)
				s.sendFrame(wire.Frame{Channel: 255, AckSeq: pings[0].Seq + 1, Window: 256})
				time.Sleep(10 * time.Millisecond)
				assert.Zero(t, p.server.Channel(1).Queued())
			})
		}
	}
}

func TestAPeerThatTakesNoDataIsNoFaultOfThePath(t *testing.T) {
	serving(t, wiresocket.ServerConfig{}, func(t *testing.T, p *pair) {
		s := p.scriptedExtended()
		stream(p.ctx, reliable(p.server, 5), 10, 10_000)
		for range 3000 { // it acknowledges every packet but those with pieces
			for _, packet := range s.packets(20 * time.Millisecond) {
				items, _ := wire.ParseItems(nil, packet.Plaintext)
				if !slices.ContainsFunc(items, func(it wire.Item) bool { return it.Kind == wire.ItemPiece }) {
					ack := wire.AppendAck([]byte{0}, 0, []reliability.Range{{Start: packet.Counter, End: packet.Counter + 1}})
					s.send(s.seal(wire.TypeData, ack))
				}
			}
		}
		assert.NoError(t, p.server.Err())
	})
}

func TestAV1PeerThatTakesNoDataIsNoFaultOfThePath(t *testing.T) {
	serving(t, wiresocket.ServerConfig{}, func(t *testing.T, p *pair) {
		s := p.scriptedV1()
		s.send(s.seal(wire.TypeKeepalive, nil))
		stream(p.ctx, reliable(p.server, 5), 10, 1000)
		for range 3000 { // it acknowledges only the channel of pings
			for _, f := range s.frames(20*time.Millisecond, 255) {
				s.sendFrame(wire.Frame{Channel: 255, AckSeq: f.Seq + 1, Window: 256})
			}
		}
		assert.NoError(t, p.server.Err())
	})
}

func TestTheConstructorOfAControllerMayAskTheListenerForItsStats(t *testing.T) {
	for _, v1 := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			var p *pair
			p = setup{link: lan, server: wiresocket.ServerConfig{Congestion: func() reliability.Congestion {
				assert.Equal(t, 1, p.listener.Stats().Conns)
				return reliability.DefaultCongestion()
			}}}.listen(t)
			p.dialAndAccept(wiresocket.DialConfig{V1Only: v1})
			p.transfer(1, 8)
		})
	}
}
