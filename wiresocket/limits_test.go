package wiresocket_test

import (
	"context"
	"math/rand/v2"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket"
)

// serving calls f with a pair that has only its server, in a bubble.
func serving(t *testing.T, cfg wiresocket.ServerConfig, f func(*testing.T, *pair)) {
	synctest.Test(t, func(t *testing.T) { f(t, setup{link: lan, server: cfg}.listen(t)) })
}

// tryDial makes one more connection, or gives up after two seconds.
func (p *pair) tryDial(cfg wiresocket.DialConfig) (*wiresocket.Conn, error) {
	cfg.DialTimeout = 2 * time.Second
	conn, err := p.clientEnd.Dial(p.ctx, p.listener.URL(), cfg)
	time.Sleep(10 * time.Millisecond)
	return conn, err
}

func (p *pair) newInitiator(key wiresocket.PrivateKey) *handshake.Initiator {
	initiator, err := handshake.NewInitiator(handshake.InitiatorConfig{
		Key: key, Peer: p.listener.PublicKey(), Index: rand.Uint32(), Timestamp: crypto.NewTimestamp(time.Now()),
	})
	require.NoError(p.t, err)
	return initiator
}

// ask sends a datagram, and returns what it draws.
func (s *stranger) ask(b []byte) [][]byte {
	s.send(b)
	time.Sleep(3 * time.Millisecond)
	return s.received()
}

func TestAnEventOverTheLimitIsRefusedAtSend(t *testing.T) {
	const limit = 10_000
	s := setup{link: lan, client: wiresocket.DialConfig{MaxEventSize: limit}}
	s.bothProfiles(t, func(t *testing.T, p *pair) {
		over := wiresocket.Event{Payload: make([]byte, limit+1)}
		require.ErrorIs(t, reliable(p.client, 5).Send(p.ctx, over), wiresocket.ErrEventTooLarge)
		require.ErrorIs(t, p.client.Channel(1).TrySend(over), wiresocket.ErrEventTooLarge)
		if p.server.Stats().Profile == wiresocket.ProfileExtended {
			require.ErrorIs(t, reliable(p.server, 5).Send(p.ctx, over), wiresocket.ErrEventTooLarge, "it knows the peer's limit")
		}
		p.transfer(2, limit)
	})
}

func TestTheDefaultEventLimitIsTheLargestFrame(t *testing.T) {
	setup{}.bothProfiles(t, func(t *testing.T, p *pair) {
		assert.InDelta(t, wire.MaxFragments*1192, p.client.MaxEventSize(), 64)
		assert.Equal(t, p.client.MaxEventSize(), p.server.MaxEventSize())
	})
}

func TestAV1PeersOversizeEventEndsTheConnectionEarly(t *testing.T) {
	s := setup{link: lan, client: wiresocket.DialConfig{V1Only: true}, server: wiresocket.ServerConfig{MaxEventSize: 10_000}}
	for _, size := range []int{10_001, 5 << 20} {
		s.run(t, func(t *testing.T, p *pair) {
			require.ErrorIs(t, <-stream(p.ctx, reliable(p.client, 5), 1, size), wiresocket.ErrClosedByPeer)
			require.ErrorIs(t, p.server.Err(), wiresocket.ErrEventTooLarge)
			assert.Less(t, p.server.Stats().BytesReceived, uint64(12_000), "the first fragment of the large one tells")
			assert.EqualValues(t, 1, p.listener.Stats().OversizeEvents)
		})
	}
}

func TestAnOversizeEventIsRefusedAtItsHeaderAndThePeerIsToldWhy(t *testing.T) {
	serving(t, wiresocket.ServerConfig{MaxEventSize: 10_000}, func(t *testing.T, p *pair) {
		s := p.scriptedExtended()
		s.sendItems(wire.Item{Kind: wire.ItemPiece, Data: wire.AppendEventHeader(nil, 1, 10_001)})
		assert.Contains(t, s.closeCauses(), wire.CauseTooLarge)
		require.ErrorIs(t, p.server.Err(), wiresocket.ErrEventTooLarge)
		assert.EqualValues(t, 1, p.listener.Stats().OversizeEvents)
	})
}

// closeCauses waits, and returns the cause of each close that has come.
func (s *scripted) closeCauses() (causes []wire.CloseCause) {
	for _, packet := range s.packets(100 * time.Millisecond) {
		items, _ := wire.ParseItems(nil, packet.Plaintext)
		for _, it := range items {
			if it.Kind == wire.ItemClose {
				reason, err := wire.ParseClose(it.Data)
				require.NoError(s.pair.t, err)
				causes = append(causes, reason.Cause)
			}
		}
	}
	return causes
}

func TestMaxConnsRefusesNewcomersButNoRekey(t *testing.T) {
	s := setup{link: lan, server: wiresocket.ServerConfig{MaxConns: 1}, client: wiresocket.DialConfig{RekeyAfterTime: time.Second}}
	s.bothProfiles(t, func(t *testing.T, p *pair) {
		for _, v1 := range []bool{true, false} {
			_, err := p.tryDial(wiresocket.DialConfig{V1Only: v1})
			require.ErrorIs(t, err, map[bool]error{true: wiresocket.ErrTimeout, false: wiresocket.ErrOverloaded}[v1])
		}
		assert.NotZero(t, p.listener.Stats().Refused.TooManyConns)
		p.transfer(10, 100)
		time.Sleep(time.Second)
		if stats := p.client.Stats(); stats.Profile == wiresocket.ProfileExtended {
			assert.NotZero(t, stats.Rekeys)
		}
		assert.Equal(t, 1, p.listener.Stats().Conns)

		require.NoError(t, p.client.Close())
		_, err := p.tryDial(wiresocket.DialConfig{})
		require.NoError(t, err, "its place is free again")
	})
}

func TestAKeyThatIsConnectedCannotPassMaxConnsAsARekey(t *testing.T) {
	key := newKey(t)
	s := setup{link: lan, server: wiresocket.ServerConfig{MaxConns: 1}, client: wiresocket.DialConfig{Key: key}}
	s.run(t, func(t *testing.T, p *pair) {
		second := p.stranger().handshake(key, true)
		second.sendItems(attachItem(wire.Attach{Generation: 1}))
		assert.Contains(t, second.closeCauses(), wire.CauseOverloaded)
		assert.Equal(t, 1, p.listener.Stats().Conns)
	})
}

func TestAFullAcceptQueueRefusesUntilAcceptIsCalled(t *testing.T) {
	for _, v1 := range []bool{true, false} {
		serving(t, wiresocket.ServerConfig{MaxAcceptQueue: 3}, func(t *testing.T, p *pair) {
			cfg := wiresocket.DialConfig{V1Only: v1}
			for i := range 4 {
				_, err := p.tryDial(cfg)
				require.Equal(t, i < 3, err == nil, "dial %d: %v", i, err)
			}
			stats := p.listener.Stats()
			assert.Equal(t, 3, stats.AcceptQueue)
			assert.NotZero(t, stats.Refused.AcceptQueueFull)

			_, err := p.listener.Accept(p.ctx)
			require.NoError(t, err)
			_, err = p.tryDial(cfg)
			require.NoError(t, err)
		})
	}
}

func TestUnconfirmedSessionsMakeWayOldestFirst(t *testing.T) {
	for _, extended := range []bool{false, true} {
		setup{link: lan, server: wiresocket.ServerConfig{MaxUnconfirmed: 4}}.run(t, func(t *testing.T, p *pair) {
			time.Sleep(10 * time.Millisecond)
			var sessions []*scripted
			for range 10 {
				sessions = append(sessions, p.stranger().handshake(newKey(t), extended))
			}
			stats := p.listener.Stats()
			assert.Equal(t, 4, stats.Unconfirmed)
			assert.EqualValues(t, 6, stats.UnconfirmedEvicted)
			for i, s := range sessions {
				s.ask(s.seal(wire.TypeKeepalive, nil))
				assert.EqualValues(t, min(i+1, 6), p.listener.Stats().UnknownSession)
			}
			p.transfer(10, 100)
		})
	}
}

func TestCallsOfAuthorizeAreBounded(t *testing.T) {
	const limit, queued = 8, 128
	entered := make(chan struct{}, 1000)
	cfg := wiresocket.ServerConfig{MaxUnconfirmed: limit, Authorize: func(ctx context.Context, _ wiresocket.PublicKey) bool {
		entered <- struct{}{}
		<-ctx.Done()
		return false
	}}
	serving(t, cfg, func(t *testing.T, p *pair) {
		s, key := p.stranger(), newKey(t)
		for range limit + queued + 10 {
			s.askWithCookie(p.newInitiator(key))
		}
		assert.Len(t, entered, limit+queued)
		assert.EqualValues(t, 10, p.listener.Stats().Refused.QueueFull)
	})
}

// askWithCookie sends an init, and again if that draws a cookie. It reports
// whether a response came.
func (s *stranger) askWithCookie(initiator *handshake.Initiator) bool {
	answers := s.ask(initiator.Init())
	if len(answers) == 1 && len(answers[0]) == wire.CookieReplySize {
		require.NoError(s.pair.t, initiator.ConsumeCookieReply(answers[0]))
		answers = s.ask(initiator.Init())
	}
	return len(answers) > 0
}

func TestAFullMemoryOfInitsLetsNoReplayThrough(t *testing.T) {
	const limit = 4
	serving(t, wiresocket.ServerConfig{MaxRememberedInits: limit}, func(t *testing.T, p *pair) {
		s, key := p.stranger(), newKey(t)
		var answered [][]byte
		for range 3 {
			for i := range limit + 1 {
				init := p.newInitiator(key).Init()
				if len(s.ask(init)) > 0 {
					answered = append(answered, init)
				}
				require.LessOrEqual(t, p.listener.Stats().RememberedInits, limit, "init %d", i)
			}
			time.Sleep(time.Second)
		}
		require.Len(t, answered, 3*limit, "each second makes room for the next")
		assert.EqualValues(t, 3, p.listener.Stats().Refused.InitMemoryFull)

		for range 3 { // while remembered or forgotten, and when stale
			for _, init := range answered {
				s.ask(init)
			}
			assert.EqualValues(t, len(answered), p.listener.Stats().Handshakes)
			time.Sleep(100 * time.Second)
		}
		assert.Zero(t, p.listener.Stats().RememberedInits)
	})
}

func TestUnderLoadEachSourceHasItsOwnShareOfHandshakes(t *testing.T) {
	for name, c := range map[string]struct{ first, same, other, another string }{
		"IPv4": {"198.51.100.1:1", "198.51.100.1:2", "198.51.100.2:1", "198.51.100.3:1"},
		"IPv6": {"[2001:db8:0:1::1]:1", "[2001:db8:0:1:ffff::2]:1", "[2001:db8:0:2::1]:1", "[2001:db8:0:3::1]:1"},
	} {
		t.Run(name, func(t *testing.T) {
			cfg := wiresocket.ServerConfig{MaxHandshakesPerSource: 2}
			serving(t, cfg, func(t *testing.T, p *pair) {
				at := func(addr string) *stranger { return p.strangerAt(netip.MustParseAddrPort(addr)) }
				key, first := newKey(t), at(c.first)
				shake := func(s *stranger) bool { return s.askWithCookie(p.newInitiator(key)) }
				for range 5 {
					require.True(t, shake(first), "there is no limit without load")
				}

				first.flood(p.listener.PublicKey(), 2000) // as anyone could, in its name
				time.Sleep(10 * time.Millisecond)
				require.NotEmpty(t, first.received())
				for range cfg.MaxHandshakesPerSource {
					require.True(t, shake(first), "inits without a cookie are not charged")
				}
				shake(first) // the little that has accrued since
				assert.False(t, shake(at(c.same)))
				assert.NotZero(t, p.listener.Stats().Refused.SourceLimited)
				// One in 16,384 shares the first's slot.
				assert.True(t, shake(at(c.other)) || shake(at(c.another)))
			})
		})
	}
}

func TestFloodsCostAnHonestClientNothingAndLeaveNothing(t *testing.T) {
	setup{link: lan}.bothProfiles(t, func(t *testing.T, p *pair) {
		s, done := p.stranger(), stream(p.ctx, reliable(p.client, 5), 200, 1000)
		for i := range 1500 {
			s.send(numbered(make([]byte, 8+i%1200), i))
		}
		s.flood(p.listener.PublicKey(), 1500)
		_, err := p.tryDial(wiresocket.DialConfig{})
		require.NoError(t, err)
		expectStream(t, p.server.Channel(5), 200, 1000)
		require.NoError(t, <-done)

		stats := p.listener.Stats()
		assert.Zero(t, p.client.Stats().PacketsLost)
		assert.Equal(t, []int{2, 0, 2}, []int{stats.Conns, stats.Unconfirmed, stats.RememberedInits})
	})
}
