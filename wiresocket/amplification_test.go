package wiresocket_test

import (
	"crypto/rand"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket"
)

// A client that has the response sent to a second address can use the keys
// without ever receiving at the first.
func TestAResponseThatWentElsewhereProvesNoAddress(t *testing.T) {
	for name, extended := range map[string]bool{"v1": false, "extended": true} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				p := setup{}.listen(t)
				victim := p.stranger().handshake(newKey(t), extended)
				other := p.stranger()
				other.send(victim.init)
				time.Sleep(5 * time.Millisecond)
				require.Equal(t, [][]byte{victim.response}, other.received())

				first := victim.seal(wire.TypeKeepalive, nil)
				if extended {
					attach, proof := attachItem(wire.Attach{Generation: 1}), wire.Item{Kind: wire.ItemProof}
					first = victim.seal(wire.TypeData, proof.Append(attach.Append([]byte{0})))
				}
				victim.send(first)
				server, err := p.listener.Accept(p.ctx)
				require.NoError(t, err)
				require.NoError(t, reliable(server, 5).TrySend(wiresocket.Event{Payload: make([]byte, 50_000)}))
				time.Sleep(10 * time.Second)
				assert.LessOrEqual(t, len(victim.response)+totalSize(victim.received()), 3*(len(victim.init)+len(first)))
			})
		})
	}
}

func TestAClientThatMovesDuringItsHandshakeStillGetsAllItsData(t *testing.T) {
	for name, v1 := range map[string]bool{"v1": true, "extended": false} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				p := setup{link: wan}.listen(t)
				time.AfterFunc(30*time.Millisecond, func() { p.moveClient(4, 4000) }) // the first response is lost
				var err error
				p.client, err = p.clientEnd.Dial(p.ctx, p.listener.URL(), wiresocket.DialConfig{V1Only: v1})
				require.NoError(t, err)
				p.server, err = p.listener.Accept(p.ctx)
				require.NoError(t, err)
				start, done := time.Now(), stream(p.ctx, reliable(p.server, 5), 20, 5000)
				expectStream(t, p.client.Channel(5), 20, 5000)
				require.NoError(t, <-done)
				assert.Less(t, time.Since(start), time.Second)
			})
		})
	}
}

func TestNothingUnauthenticDrawsAReply(t *testing.T) {
	setup{link: lan}.bothProfiles(t, func(t *testing.T, p *pair) {
		known := p.stranger().handshake(newKey(t), false)
		s := p.stranger()
		for typ := range 256 {
			for _, size := range []int{1, 16, 32, wire.CookieReplySize, wire.ResponseSize, wire.InitSize, 1232} {
				b := make([]byte, size)
				_, _ = rand.Read(b)
				copy(b, known.seal(wire.TypeKeepalive, nil)[:8]) // an index that is in use
				b[0] = byte(typ)
				s.send(b)
			}
		}
		s.flood(p.listener.PublicKey(), 20)
		time.Sleep(time.Second)
		assert.Empty(t, s.received())
		assert.NotZero(t, p.listener.Stats().Drops.Forged)
	})
}

func TestAnAddressThatSentOnlyAnInitGetsAtMostThreeTimesItsBytes(t *testing.T) {
	for _, extended := range []bool{false, true} {
		serving(t, wiresocket.ServerConfig{}, func(t *testing.T, p *pair) {
			s := p.stranger().handshake(newKey(t), extended)
			if !extended { // only v1 has a connection by now
				require.NoError(t, reliable(p.acceptOne(), 5).TrySend(wiresocket.Event{Payload: make([]byte, 50_000)}))
			}
			time.Sleep(time.Hour) // through keepalives, resends and the close
			assert.LessOrEqual(t, len(s.response)+totalSize(s.received()), 3*len(s.init))
			assert.Zero(t, p.listener.Stats().Conns)
		})
	}
}

func TestAFloodOfInitsDrawsOnlyCookiesAndFewerBytes(t *testing.T) {
	serving(t, wiresocket.ServerConfig{}, func(t *testing.T, p *pair) {
		const count = 2000
		s := p.stranger()
		s.flood(p.listener.PublicKey(), count)
		time.Sleep(time.Minute)
		replies := s.received()
		require.NotEmpty(t, replies)
		assert.Less(t, totalSize(replies), count*wire.InitSize/2)
		for _, reply := range replies {
			_, err := wire.ParseCookieReply(reply)
			require.NoError(t, err)
		}
	})
}
