package wiresocket_test

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket"
)

// againstScript calls f in a bubble, while a client dials a scripted server that has psk.
func againstScript(t *testing.T, psk wiresocket.PresharedKey, cfg wiresocket.DialConfig, f func(*testing.T, *scriptedServer)) {
	key := newKey(t)
	serving(t, wiresocket.ServerConfig{Key: key}, func(t *testing.T, p *pair) { f(t, p.dialScripted(key, psk, cfg)) })
}

func TestAClientSendsOnlyItsShareUnderTheHandshakesOwnSession(t *testing.T) {
	psk := newPSK(t)
	cfg := wiresocket.DialConfig{PostQuantum: pqRequired, PresharedKey: psk, Hello: []byte("a ticket")}
	for _, order := range [][3]int{{0, 1, 2}, {0, 2, 1}, {1, 0, 2}, {1, 2, 0}, {2, 0, 1}, {2, 1, 0}} {
		againstScript(t, psk, cfg, func(t *testing.T, s *scriptedServer) {
			first := s.respond(paramsWith(exchangeFeature | admissionFeature))
			share := first.hear()
			parts, second := first.encapsulate(share)
			for _, i := range order[:2] {
				s.sendTo(s.client, first.say(parts[i]))
				first.say(parts[i], wire.Item{Kind: wire.ItemWelcome}, wire.Item{Kind: wire.ItemPing}, textEvent("early"))
			}
			first.say(wire.Item{Kind: wire.ItemClose, Data: new(wire.Close).Append(nil)})
			time.Sleep(2 * time.Second)
			repeats := first.hear()
			require.NotEmpty(t, repeats)
			require.Subset(t, share, repeats, "the same share, and nothing else")

			first.say(parts[order[2]])
			// A repeat of the share, whose time is random, may cross the last part.
			packets := s.collect()
			require.Subset(t, share, first.itemsOf(first.addressedTo(packets)))
			require.Len(t, packets, len(first.addressedTo(packets))+len(second.addressedTo(packets)))
			items := second.itemsOf(second.addressedTo(packets))
			assert.Contains(t, kindsOf(items), wire.ItemAttach)
			assert.Equal(t, cfg.Hello, s.joinParts(wire.ItemHello, items))
			first.sayEach(parts)
			first.say(wire.Item{Kind: wire.ItemWelcome})
			second.hear()
			select {
			case <-s.dialled:
				require.FailNow(t, "the dial has ended without a Welcome in the second session", "%v", s.err)
			default:
			}

			second.say(wire.Item{Kind: wire.ItemWelcome})
			<-s.dialled
			require.NoError(t, s.err)
			first.say(textEvent("late"))
			second.say(textEvent("in time"))
			e, err := s.conn.Recv(t.Context())
			require.NoError(t, err)
			assert.Equal(t, "in time", string(e.Payload))
		})
	}
}

func TestAClientPutsItsProofIntoEachFurtherPacketOfTheExchange(t *testing.T) {
	againstScript(t, wiresocket.PresharedKey{}, wiresocket.DialConfig{PostQuantum: pqRequired}, func(t *testing.T, s *scriptedServer) {
		first := s.respond(paramsWith(exchangeFeature))
		time.Sleep(5 * time.Millisecond)
		require.NotEmpty(t, s.received())
		first.say(wire.Item{Kind: wire.ItemChallenge, Value: 77})
		time.Sleep(2 * time.Second)
		packets := s.received()
		require.NotEmpty(t, packets)
		for _, packet := range packets {
			assert.LessOrEqual(t, len(packet), 512)
			items := first.itemsOf([][]byte{packet})
			assert.Equal(t, []wire.ItemKind{wire.ItemProof, wire.ItemKeyShare}, kindsOf(items))
			assert.True(t, slices.ContainsFunc(items, func(it wire.Item) bool { return it.Kind == wire.ItemProof && it.Value == 77 }))
		}
	})
}

func TestAClientWhoseExchangeIsNeverAnsweredDoesNotGoOnWithoutIt(t *testing.T) {
	cfg := wiresocket.DialConfig{PostQuantum: pqPreferred, Hello: []byte("a ticket")}
	againstScript(t, wiresocket.PresharedKey{}, cfg, func(t *testing.T, s *scriptedServer) {
		first := s.respond(paramsWith(exchangeFeature | admissionFeature))
		<-s.dialled
		require.ErrorIs(t, s.err, wiresocket.ErrTimeout)
		require.ErrorContains(t, s.err, "post-quantum exchange had not finished")
		var sealed [][]byte
		for _, b := range s.collect() {
			if !isInit(b) {
				sealed = append(sealed, b)
				continue
			}
			pending, err := s.responder.ConsumeInit(b, time.Now())
			require.NoError(t, err)
			assert.True(t, pending.Marked)
			assert.NotZero(t, pending.Timestamp.Nanoseconds()&wire.OfferPostQuantum)
		}
		assert.Equal(t, []wire.ItemKind{wire.ItemKeyShare}, kindsOf(first.itemsOf(sealed)))
	})
}

func TestAClientSealsNothingAfterAResponseThatIsTooWeak(t *testing.T) {
	psk := newPSK(t)
	for name, c := range map[string]struct {
		client    wiresocket.DialConfig
		serverPSK wiresocket.PresharedKey
		params    []byte
		want      error
	}{
		"no exchange":                 {client: wiresocket.DialConfig{PostQuantum: pqRequired}, params: paramsWith(admissionFeature), want: errors.ErrUnsupported},
		"plain v1":                    {client: wiresocket.DialConfig{PostQuantum: pqRequired}, want: errors.ErrUnsupported},
		"plain v1 with the right key": {client: wiresocket.DialConfig{PresharedKey: psk}, serverPSK: psk, want: errors.ErrUnsupported},
		"another pre-shared key":      {client: wiresocket.DialConfig{PresharedKey: psk}, serverPSK: newPSK(t), params: paramsWith(admissionFeature), want: wiresocket.ErrTimeout},
	} {
		t.Run(name, func(t *testing.T) {
			c.client.Hello = []byte("a ticket")
			againstScript(t, c.serverPSK, c.client, func(t *testing.T, s *scriptedServer) {
				s.respond(c.params).say(wire.Item{Kind: wire.ItemWelcome}, wire.Item{Kind: wire.ItemPing})
				<-s.dialled
				require.ErrorIs(t, s.err, c.want)
				assert.Empty(t, slices.DeleteFunc(s.collect(), isInit))
			})
		})
	}
}

func TestARekeyCarriesNoDataUnderKeysWithoutTheExchange(t *testing.T) {
	// rekey connects, leaves data unacknowledged, and answers the next handshake with these features.
	rekey := func(t *testing.T, s *scriptedServer, features uint32) *scriptedSession {
		first := s.respond(paramsWith(exchangeFeature))
		parts, second := first.encapsulate(first.hear())
		first.sayEach(parts)
		<-s.dialled
		require.NoError(t, s.err)
		require.NoError(t, reliable(s.conn, 1).TrySend(wiresocket.Event{Payload: []byte("secret")}))
		second.say(wire.Item{Kind: wire.ItemRekey})
		return s.respond(paramsWith(features))
	}
	cfg := wiresocket.DialConfig{PostQuantum: pqPreferred}
	t.Run("a response without it", func(t *testing.T) {
		againstScript(t, wiresocket.PresharedKey{}, cfg, func(t *testing.T, s *scriptedServer) {
			weak := rekey(t, s, 0)
			time.Sleep(5 * time.Second)
			assert.Empty(t, weak.addressedTo(s.received()))
			assert.ErrorIs(t, s.conn.Err(), errors.ErrUnsupported)
		})
	})
	t.Run("a late share", func(t *testing.T) {
		againstScript(t, wiresocket.PresharedKey{}, cfg, func(t *testing.T, s *scriptedServer) {
			first := rekey(t, s, exchangeFeature)
			time.Sleep(2 * time.Second)
			parts, second := first.encapsulate(first.itemsOf(first.addressedTo(s.received())))
			first.sayEach(parts)
			require.NoError(t, reliable(s.conn, 1).TrySend(wiresocket.Event{Payload: []byte("more")}))
			time.Sleep(2 * time.Second)
			assert.Subset(t, kindsOf(second.itemsOf(second.addressedTo(s.received()))), []wire.ItemKind{wire.ItemAttach, wire.ItemPiece})
		})
	})
}

func TestAFailedDialSaysThatItSawOnlyCookies(t *testing.T) {
	againstScript(t, wiresocket.PresharedKey{}, wiresocket.DialConfig{}, func(t *testing.T, s *scriptedServer) {
		addr := handshake.AppendAddr(nil, s.client)
		reply, err := s.responder.AppendCookieReply(nil, s.nextInit(), addr, 0)
		require.NoError(t, err)
		s.sendTo(s.client, reply)
		assert.True(t, s.responder.CheckMAC2(s.nextInit(), addr, 0))
		<-s.dialled
		require.ErrorIs(t, s.err, wiresocket.ErrTimeout)
		assert.ErrorContains(t, s.err, "only cookies")
	})
}
