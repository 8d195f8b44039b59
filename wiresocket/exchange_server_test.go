package wiresocket_test

import (
	"bytes"
	"context"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket"
)

// countedAdmit is admitByHello, and counts its calls.
func countedAdmit(calls *atomic.Int32) func(context.Context, wiresocket.Request) (any, error) {
	return func(ctx context.Context, r wiresocket.Request) (any, error) {
		calls.Add(1)
		return admitByHello(ctx, r)
	}
}

func helloItem(text string) wire.Item { return partsOf(wire.ItemHello, []byte(text))[0] }

// expectText requires that the next event at p.server has this payload.
func (p *pair) expectText(want string) {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.ctx, time.Second)
	defer cancel()
	e, err := p.server.Recv(ctx)
	require.NoError(p.t, err)
	require.Equal(p.t, want, string(e.Payload))
}

// admitScripted takes a session through admission, and makes its connection p.server.
func (p *pair) admitScripted(s *scriptedSession, attach wire.Attach) {
	p.t.Helper()
	s.say(attachWithHello(attach), helloItem("yes"))
	require.Contains(p.t, kindsOf(s.hear()), wire.ItemWelcome)
	var err error
	p.server, err = p.listener.Accept(p.ctx)
	require.NoError(p.t, err)
}

func TestAServerTakesOnlyKeySharesUnderTheHandshakesOwnSession(t *testing.T) {
	for name, psk := range map[string]wiresocket.PresharedKey{"alone": {}, "with a pre-shared key": newPSK(t)} {
		t.Run(name, func(t *testing.T) {
			var calls atomic.Int32
			serving(t, wiresocket.ServerConfig{PostQuantum: pqPreferred, PresharedKey: psk, Admit: countedAdmit(&calls)}, func(t *testing.T, p *pair) {
				c := p.stranger().offerExchange(initOffer{psk: psk})
				attach := wire.Attach{Generation: 1}
				early := []wire.Item{attachWithHello(attach), helloItem("yes"), textEvent("early"), {Kind: wire.ItemPing}}
				c.say(early...)
				assert.Empty(t, c.collect(), "before the exchange")
				for _, part := range c.parts() {
					c.say(append(slices.Clone(early), part)...)
				}
				second := c.finish(c.hear())
				c.say(early...)
				c.say(wire.Item{Kind: wire.ItemClose, Data: new(wire.Close).Append(nil)})
				assert.Empty(t, c.collect(), "after the exchange")

				unmixed := c.keys
				unmixed.RemoteIndex = second.keys.RemoteIndex
				c.sessionWith(c.peer, second.session.LocalIndex(), unmixed).say(early...)
				assert.Empty(t, c.collect(), "the old keys with the new index")
				assert.Zero(t, calls.Load())

				p.admitScripted(second, attach)
				c.say(early...)
				second.say(textEvent("in time"))
				p.expectText("in time")
				require.NoError(t, p.server.Channel(0).TrySend(wiresocket.Event{Payload: []byte("answer")}))
				assert.Contains(t, kindsOf(second.hear()), wire.ItemEvents)
				assert.EqualValues(t, 1, calls.Load())
			})
		})
	}
}

func TestAServerAnswersAShareInAnyOrderOnlyOnceItIsWhole(t *testing.T) {
	serving(t, wiresocket.ServerConfig{PostQuantum: pqRequired, Admit: admitByHello}, func(t *testing.T, p *pair) {
		for _, order := range [][3]int{{0, 1, 2}, {0, 2, 1}, {1, 0, 2}, {1, 2, 0}, {2, 0, 1}, {2, 1, 0}} {
			c := p.stranger().offerExchange(initOffer{})
			parts := c.parts()
			for _, i := range order[:2] {
				c.send(c.say(parts[i]))
				c.say(parts[i])
			}
			require.Empty(t, c.collect(), "order %v", order)
			c.say(parts[order[2]])
			p.admitScripted(c.finish(c.hear()), wire.Attach{Generation: 1})
			assert.True(t, p.server.Stats().PostQuantum)
		}
	})
}

func TestAServerEncapsulatesOnce(t *testing.T) {
	serving(t, wiresocket.ServerConfig{PostQuantum: pqRequired, Admit: admitByHello}, func(t *testing.T, p *pair) {
		c := p.stranger().offerExchange(initOffer{})
		var packets [][]byte
		for _, part := range c.parts() {
			packets = append(packets, c.say(part))
		}
		first := c.hear()
		second := c.finish(first)
		for _, packet := range packets {
			c.send(packet)
		}
		assert.Empty(t, c.collect(), "a copy of a packet is no repeat")
		c.sayEach(c.parts())
		assert.Equal(t, first, c.hear())

		c.sayEach(p.stranger().offerExchange(initOffer{}).parts())
		assert.Subset(t, first, c.hear(), "another share draws no other ciphertext")
		p.admitScripted(second, wire.Attach{Generation: 1})
	})
}

// expectChallenge sends parts, requires that they draw only challenges within the
// amplification limit, and returns the proof for the last.
func (s *scriptedSession) expectChallenge(parts []wire.Item, prefix ...wire.Item) wire.Item {
	s.pair.t.Helper()
	var items []wire.Item
	for _, part := range parts {
		sent := s.say(append(slices.Clone(prefix), part)...)
		answers := s.collect()
		require.LessOrEqual(s.pair.t, totalSize(answers), 3*len(sent))
		items = append(items, s.itemsOf(answers)...)
	}
	require.Equal(s.pair.t, []wire.ItemKind{wire.ItemChallenge}, kindsOf(items))
	return wire.Item{Kind: wire.ItemProof, Value: items[len(items)-1].Value}
}

func TestAServerSendsItsShareOnlyToAProvenAddress(t *testing.T) {
	// Each returns the session at an address that is not proven.
	for name, unproven := range map[string]func(*pair, *exchangingClient) *scriptedSession{
		"moved before the exchange": func(p *pair, c *exchangingClient) *scriptedSession { return c.from(p.stranger()) },
		"moved after it": func(p *pair, c *exchangingClient) *scriptedSession {
			c.exchange()
			return c.from(p.stranger())
		},
		"the response went to two": func(p *pair, c *exchangingClient) *scriptedSession {
			require.Len(p.t, p.stranger().ask(c.init), 1)
			return c.scriptedSession
		},
	} {
		t.Run(name, func(t *testing.T) {
			serving(t, wiresocket.ServerConfig{PostQuantum: pqRequired, Admit: admitByHello}, func(_ *testing.T, p *pair) {
				c := p.stranger().offerExchange(initOffer{})
				s := unproven(p, c)
				proof := s.expectChallenge(c.parts())
				smallest := wire.Item{Kind: wire.ItemKeyShare, Data: c.parts()[0].Data[:3]}
				s.expectChallenge(slices.Repeat([]wire.Item{smallest}, 5))
				s.expectChallenge(c.parts(), wire.Item{Kind: wire.ItemProof, Value: proof.Value + 1})
				c.from(p.stranger()).expectChallenge(c.parts(), proof) // a proof is for one address

				proof = s.expectChallenge(c.parts())
				for _, part := range c.parts() {
					s.say(proof, part)
				}
				p.admitScripted(c.finish(s.hear()).from(s.stranger), wire.Attach{Generation: 1})
			})
		})
	}
}

// An invalid encapsulation key ends the session when it is used, which shows when that is.
func TestAServerDoesNotUseTheShareOfAnUnprovenAddress(t *testing.T) {
	serving(t, wiresocket.ServerConfig{PostQuantum: pqRequired}, func(t *testing.T, p *pair) {
		s := p.stranger().offerExchange(initOffer{}).from(p.stranger())
		invalid := partsOf(wire.ItemKeyShare, bytes.Repeat([]byte{0xff}, clientShareSize))
		proof := s.expectChallenge(invalid)
		assert.Equal(t, 1, p.listener.Stats().Unconfirmed)
		s.say(proof, invalid[0])
		assert.NotContains(t, kindsOf(s.hear()), wire.ItemKeyShare)
		assert.Zero(t, p.listener.Stats().Unconfirmed)
	})
}

func TestAnAttachFromAnUnprovenAddressDrawsAtMostThreeTimesItsBytes(t *testing.T) {
	var calls atomic.Int32
	serving(t, wiresocket.ServerConfig{PostQuantum: pqRequired, Admit: countedAdmit(&calls)}, func(t *testing.T, p *pair) {
		s := p.stranger().offerExchange(initOffer{}).exchange().from(p.stranger())
		sent := s.say(attachWithHello(wire.Attach{Generation: 1}), helloItem("yes"))
		time.Sleep(time.Minute)
		answers := s.received()
		assert.LessOrEqual(t, totalSize(answers), 3*len(sent))
		assert.Contains(t, kindsOf(s.itemsOf(answers)), wire.ItemChallenge)
		assert.Zero(t, calls.Load())
	})
}

func TestAConnectionThatHadTheExchangeRefusesAnAttachWithoutIt(t *testing.T) {
	serving(t, wiresocket.ServerConfig{PostQuantum: pqPreferred, Admit: admitByHello}, func(t *testing.T, p *pair) {
		client := initOffer{key: newKey(t)}
		p.admitScripted(p.stranger().offerExchange(client).exchange(), wire.Attach{Generation: 1})

		weak, _ := p.stranger().offer(client)
		weak.say(attachWithHello(wire.Attach{Generation: 9, Known: true}), textEvent("weak"))
		require.NoError(t, p.server.Channel(0).TrySend(wiresocket.Event{Payload: []byte("secret")}))
		weak.say(textEvent("weak"))
		assert.Empty(t, weak.collect())
		assert.Zero(t, p.server.Stats().Rekeys)

		strong := p.stranger().offerExchange(client).exchange()
		strong.say(attachWithHello(wire.Attach{Generation: 2, Known: true}), textEvent("strong"))
		p.expectText("strong")
		assert.EqualValues(t, 1, p.server.Stats().Rekeys)
	})
}

func TestAServerMakesNoSessionForAnInitThatOffersTooLittle(t *testing.T) {
	psk := newPSK(t)
	serving(t, wiresocket.ServerConfig{PostQuantum: pqRequired, PresharedKey: psk}, func(t *testing.T, p *pair) {
		const all = wire.OfferPostQuantum | wire.OfferRefusal
		for name, o := range map[string]initOffer{
			"no pre-shared key":      {flags: all},
			"flags without the mark": {psk: psk, flags: all, plain: true},
			"no flags":               {psk: psk},
		} {
			assert.Empty(t, p.stranger().ask(p.initiatorFor(o, 1).Init()), name)
		}
		refused, _ := p.stranger().offer(initOffer{psk: psk, flags: wire.OfferRefusal})
		assert.Equal(t, []byte{13 << 3, 2}, refused.keys.Payload)
		assert.Zero(t, refused.keys.RemoteIndex)
		refused.say(attachItem(wire.Attach{Generation: 1}), textEvent("refused"))
		assert.Empty(t, refused.collect())
		assert.Zero(t, p.listener.Stats().Handshakes)
	})
}

func TestAServerSealsNothingForAClientWithAnotherPresharedKey(t *testing.T) {
	var calls atomic.Int32
	serving(t, wiresocket.ServerConfig{PresharedKey: newPSK(t), Admit: countedAdmit(&calls)}, func(t *testing.T, p *pair) {
		s, initiator := p.stranger(), p.initiatorFor(initOffer{psk: newPSK(t)}, 1)
		s.send(initiator.Init())
		time.Sleep(time.Minute)
		answers := s.received()
		require.Len(t, answers, 1, "the response, and nothing under its keys")
		_, err := initiator.ConsumeResponse(answers[0])
		require.Error(t, err)
		assert.Zero(t, calls.Load())
		p.expectNoConnection()
	})
}

func TestAResumeUnderAnothersNameDoesNotGetRoundAdmit(t *testing.T) {
	name := [16]byte{1, 2, 3}
	for title, c := range map[string]struct {
		items []wire.Item
		cause wire.CloseCause
		calls int32
	}{
		"known":           {[]wire.Item{attachWithHello(wire.Attach{Name: name, Generation: 2, Known: true}), helloItem("yes")}, wire.CauseUnknownName, 0},
		"with a hello":    {[]wire.Item{attachWithHello(wire.Attach{Name: name, Generation: 2}), helloItem("no")}, wire.CauseRefused, 1},
		"without a hello": {[]wire.Item{attachItem(wire.Attach{Name: name, Generation: 2})}, wire.CauseRefused, 1},
	} {
		t.Run(title, func(t *testing.T) {
			var calls atomic.Int32
			serving(t, wiresocket.ServerConfig{Admit: countedAdmit(&calls)}, func(t *testing.T, p *pair) {
				owner, _ := p.stranger().offer(initOffer{})
				p.admitScripted(owner, wire.Attach{Name: name, Generation: 1, Persistent: true})

				other, _ := p.stranger().offer(initOffer{})
				other.say(append(c.items, textEvent("other"))...)
				items := other.hear()
				assert.NotContains(t, kindsOf(items), wire.ItemWelcome)
				i := slices.IndexFunc(items, func(it wire.Item) bool { return it.Kind == wire.ItemClose })
				require.GreaterOrEqual(t, i, 0)
				closed, err := wire.ParseClose(items[i].Data)
				require.NoError(t, err)
				assert.Equal(t, c.cause, closed.Cause)
				assert.Equal(t, 1+c.calls, calls.Load())

				owner.say(textEvent("owner"))
				p.expectText("owner")
				p.expectNoConnection()
			})
		})
	}
}

func TestAResumeOfOnesOwnNameDoesNotGetRoundAdmit(t *testing.T) {
	for _, first := range []string{"stuck", "no"} {
		t.Run(first, func(t *testing.T) {
			var calls atomic.Int32
			serving(t, wiresocket.ServerConfig{Admit: countedAdmit(&calls)}, func(t *testing.T, p *pair) {
				client := initOffer{key: newKey(t)}
				for i, text := range []string{first, "yes"} {
					s, _ := p.stranger().offer(client)
					s.say(attachWithHello(wire.Attach{Generation: uint64(1 + i), Known: i > 0, Persistent: true}), helloItem(text))
					s.say(wire.Item{Kind: wire.ItemWelcome}, textEvent("ahead"))
					assert.NotContains(t, kindsOf(s.hear()), wire.ItemWelcome)
				}
				p.expectNoConnection()
				assert.EqualValues(t, 1, calls.Load())
			})
		})
	}
}

func TestAFullServerIsSilentUnderAFloodOfInits(t *testing.T) {
	serving(t, wiresocket.ServerConfig{MaxConns: 1}, func(t *testing.T, p *pair) {
		p.dialAndAccept(wiresocket.DialConfig{})
		newClient := initOffer{flags: wire.OfferRefusal | wire.OfferNew}
		expectRefusal := func() {
			refused, _ := p.stranger().offer(newClient)
			assert.Equal(t, []byte{13 << 3, 1}, refused.keys.Payload)
		}
		expectRefusal()

		p.stranger().flood(p.listener.PublicKey(), 2000)
		time.Sleep(10 * time.Millisecond)
		s, initiator := p.stranger(), p.initiatorFor(newClient, rand.Uint32())
		answers := s.ask(initiator.Init())
		require.Len(t, answers, 1)
		require.NoError(t, initiator.ConsumeCookieReply(answers[0]))
		s.send(initiator.Init())
		time.Sleep(5 * time.Second)
		assert.Empty(t, s.received())
		assert.EqualValues(t, 2, p.listener.Stats().Refused.TooManyConns, "the init with the cookie was judged")

		expectRefusal()
	})
}
