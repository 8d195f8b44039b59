package wiresocket_test

import (
	"context"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket"
)

func TestKeepalivesHoldAnIdleConnectionAndSilenceEndsIt(t *testing.T) {
	setup{link: lan}.bothProfiles(t, func(t *testing.T, p *pair) {
		p.transfer(1, 8)
		time.Sleep(time.Second)
		before := p.path.Up.Stats().Offered
		time.Sleep(time.Hour)
		assert.InDelta(t, 360, p.path.Up.Stats().Offered-before, 10)
		assert.Zero(t, p.client.Stats().Rekeys, "an idle connection puts off its rekey")

		p.path.SetOutage(true)
		start := time.Now()
		for _, c := range []*wiresocket.Conn{p.client, p.server} {
			<-c.Done()
			assert.ErrorIs(t, c.Err(), wiresocket.ErrTimeout)
			assert.InDelta(t, 175, time.Since(start).Seconds(), 5)
		}
	})
}

func TestAShortTimeoutBuysKeepalivesOnlyWhileItsPeerSpeaks(t *testing.T) {
	setup{client: wiresocket.DialConfig{SessionTimeout: 10 * time.Millisecond}}.run(t, func(t *testing.T, p *pair) {
		time.Sleep(time.Second)
		require.NoError(t, p.client.Err())
		p.path.SetOutage(true)
		before := p.path.Down.Stats().Offered
		<-p.server.Done()
		assert.Less(t, p.path.Down.Stats().Offered-before, uint64(150))
	})
}

func TestAOneWayUnreliableStreamKeepsItsSenderAlive(t *testing.T) {
	setup{link: lan}.bothProfiles(t, func(t *testing.T, p *pair) {
		for range 600 {
			require.NoError(t, p.client.Channel(1).TrySend(wiresocket.Event{Type: 9}))
			e, err := p.server.Recv(p.ctx)
			require.NoError(t, err)
			require.Equal(t, []uint8{1, 9}, []uint8{e.Channel, e.Type})
			time.Sleep(time.Second)
		}
		assert.NoError(t, p.client.Err())
	})
}

func TestTheRateLimitHoldsAndStarvesNoKeepalive(t *testing.T) {
	const rate = 20_000
	client := wiresocket.DialConfig{SendRateLimitBPS: rate, SessionTimeout: 3 * time.Second}
	setup{lan, client, wiresocket.ServerConfig{SessionTimeout: 3 * time.Second}}.bothProfiles(t, func(t *testing.T, p *pair) {
		start := time.Now()
		p.transfer(1000, 1000)
		allowed := rate * (2 + time.Since(start).Seconds()) // the burst is two seconds' worth
		assert.InEpsilon(t, allowed, p.client.Stats().BytesSent, 0.01)
	})
}

func TestMaxPacketPayloadFitsOnePacket(t *testing.T) {
	setup{link: lan}.bothProfiles(t, func(t *testing.T, p *pair) {
		p.transfer(1, 8)
		time.Sleep(time.Second)
		for _, ch := range []*wiresocket.Channel{p.client.Channel(200), reliable(p.client, 201)} {
			before := p.client.Stats().PacketsSent
			require.NoError(t, ch.TrySend(wiresocket.Event{Payload: make([]byte, p.client.MaxPacketPayload())}))
			_, err := p.server.Channel(ch.ID()).Recv(p.ctx)
			require.NoError(t, err)
			assert.Equal(t, before+1, p.client.Stats().PacketsSent)
		}
		assert.Equal(t, 1181, p.client.MaxPacketPayload())
		assert.ErrorIs(t, p.client.Channel(1).TrySend(wiresocket.Event{Type: 255}), wiresocket.ErrReservedType)
	})
}

func TestALargeUnreliableEventTravelsInFragments(t *testing.T) {
	setup{link: simnet.Link{Delay: 5 * time.Millisecond, Jitter: time.Millisecond}}.bothProfiles(t, func(t *testing.T, p *pair) {
		require.NoError(t, <-stream(p.ctx, p.client.Channel(1), 1, 500_000))
		expectStream(t, p.server.Channel(1), 1, 500_000)
	})
}

func TestBadDatagramsAreCountedAndChangeNothing(t *testing.T) {
	setup{link: lan}.bothProfiles(t, func(t *testing.T, p *pair) {
		var packet []byte
		p.net.SetFilter(func(_ time.Duration, d simnet.Datagram) bool {
			if d.To == p.listener.Addr() && wire.Type(d.Data[0]) == wire.TypeData && packet == nil {
				packet = append(packet, d.Data...)
			}
			return true
		})
		p.transfer(1, 8)
		time.Sleep(time.Second)
		p.net.SetFilter(nil)
		before := p.server.Stats()

		stranger := p.stranger()
		forged, unknown := append([]byte(nil), packet...), append([]byte(nil), packet...)
		forged[15] = 0x7f // a huge counter
		unknown[4] ^= 1
		for _, b := range [][]byte{packet, forged, unknown, packet[:20], {0}, make([]byte, 148)} {
			stranger.send(b)
		}
		time.Sleep(time.Second)

		stats := p.listener.Stats()
		assert.Equal(t, wiresocket.Drops{Malformed: 3, Forged: 1, Replayed: 1}, stats.Drops)
		assert.EqualValues(t, 1, stats.UnknownSession)
		assert.Equal(t, before.PacketsReceived, p.server.Stats().PacketsReceived)
		assert.Equal(t, p.client.LocalAddr(), p.server.RemoteAddr())
		assert.Empty(t, stranger.received())
		p.transfer(1, 8)
	})
}

func TestCookiesUnderLoad(t *testing.T) {
	setup{link: lan}.bothProfiles(t, func(t *testing.T, p *pair) {
		stranger := p.stranger()
		stranger.flood(p.listener.PublicKey(), 2000)
		time.Sleep(10 * time.Millisecond)
		cookies := p.listener.Stats().CookiesSent
		require.NotZero(t, cookies)
		for _, reply := range stranger.received() {
			require.Len(t, reply, wire.CookieReplySize)
		}

		dial := func() time.Duration {
			start := time.Now()
			_, err := p.clientEnd.Dial(p.ctx, p.listener.URL(), wiresocket.DialConfig{})
			require.NoError(t, err)
			return time.Since(start)
		}
		assert.Equal(t, 4*time.Millisecond, dial(), "a round trip for the cookie")
		assert.Equal(t, cookies+1, p.listener.Stats().CookiesSent)
		time.Sleep(time.Second)
		assert.Equal(t, 2*time.Millisecond, dial(), "the load is over")
	})
}

func TestKeysExpireThoughEveryPacketHasARefusedPiece(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var handshakes atomic.Int32
		p := setup{server: wiresocket.ServerConfig{
			RekeyAfterTime: 10 * time.Second, SessionTimeout: 10 * time.Second,
			Authorize: func(context.Context, wiresocket.PublicKey) bool { return handshakes.Add(1) == 1 },
		}}.listen(t)
		s := p.scriptedExtended()
		offset := uint64(0)
		scattered := func() wire.Item {
			offset += 2
			return wire.Item{Kind: wire.ItemPiece, Value: offset, Data: []byte{0}}
		}
		for range 170 { // more gaps than a channel keeps
			pieces := make([]wire.Item, 100)
			for i := range pieces {
				pieces[i] = scattered()
			}
			s.sendItems(pieces...)
			time.Sleep(time.Millisecond)
		}
		event := wire.Item{Kind: wire.ItemEvents, Data: wire.AppendEvent(nil, wire.Event{Type: 1})}
		for range 30 {
			s.sendItems(event, scattered())
			time.Sleep(time.Second)
		}
		require.Positive(t, p.server.Stats().Drops.NoRoom)
		require.ErrorIs(t, p.server.Err(), wiresocket.ErrTimeout)
	})
}
