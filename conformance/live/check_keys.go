package live

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/wire"
)

// orderEight is a point of order 8, which a peer that only compares a key with zero accepts.
var orderEight = crypto.PublicKey{
	0xe0, 0xeb, 0x7a, 0x7c, 0x3b, 0x41, 0xb8, 0xae, 0x16, 0x56, 0xe3, 0xfa, 0xf1, 0x9f, 0xc4, 0x6a,
	0xda, 0x09, 0x8d, 0xeb, 0x9c, 0x32, 0xb1, 0xfd, 0x86, 0x62, 0x05, 0x16, 0x5f, 0x49, 0xb8, 0x00,
}

// staticKey returns the key for a handshake with a server.
func (r *harness) staticKey() crypto.PrivateKey {
	if r.cfg.Key.IsZero() {
		return must(crypto.GenerateKey(nil))
	}
	return r.cfg.Key
}

func freshResponse(r *harness) {
	seen := map[crypto.PublicKey]bool{r.serverKey.Canonical(): true}
	for i := range 4 {
		a := r.dial(false)
		a.open()
		key := responseEphemeral(a.response).Canonical()
		need(!seen[key], "the ephemeral key of response %d is the static key, or that of an earlier response", i+1)
		seen[key] = true
	}
}

// freshInit judges all inits of the run, so it comes late. A repeat is no new init.
func freshInit(r *harness) {
	c := r.remoteClient
	c.consumeInits()
	seen := map[crypto.PublicKey]bool{c.pending.Peer.Canonical(): true}
	for i, init := range c.inits {
		key := initEphemeral(init).Canonical()
		need(!seen[key], "the ephemeral key of init %d is the static key, or that of an earlier init", i+1)
		seen[key] = true
	}
	if len(c.inits) == 1 {
		skip("the client made only one init")
	}
	r.note = fmt.Sprintf("%d inits", len(c.inits))
}

// lowOrderInit sends inits that are authentic to a server which goes on with a secret of zeros.
func lowOrderInit(r *harness) {
	var probes []probe
	for _, point := range []crypto.PublicKey{{}, {1}, orderEight} {
		low, sound := keyPair{public: point}, pairOf(must(crypto.GenerateKey(nil)))
		probes = append(probes,
			probe{"a low-order ephemeral key", writeInit(rand.Uint32(), low, pairOf(r.staticKey()), r.serverKey)},
			probe{"a low-order static key", writeInit(rand.Uint32(), sound, low, r.serverKey)},
		)
	}
	r.expectNoResponse(probes, quietPeriod)
}

func lowOrderResponse(r *harness) {
	c := r.remoteClient
	if c.established != nil {
		skip("the client's handshake was over")
	}
	c.consumeInits()
	static, client, index := pairOf(r.cfg.Key), c.pending.Peer, rand.Uint32()
	t := afterInit(c.init, static.public, static.dh(initEphemeral(c.init)), static.dh(client))
	response, keys := t.writeResponse(index, keyPair{public: orderEight}, c.init, client)
	r.newSession(c.port, index, keys)
	r.send(c.port, response)
	need(!c.prompt(quietPeriod), "the client used a response with a low-order ephemeral key")
	r.sessions = nil
}

// secondHandshake does what a client does to rekey: it dials with the key and from the port
// of a session that is still open.
func secondHandshake(r *harness) {
	key := r.staticKey()
	r.connect() // waits for a server that is still starting
	p := r.newPort()
	for _, which := range []string{"first", "second"} {
		a := &attempt{harness: r, key: key.Public(), index: rand.Uint32(), port: p}
		cfg := handshake.InitiatorConfig{Key: key, Peer: r.serverKey, Index: a.index, Timestamp: crypto.NewTimestamp(time.Now())}
		a.Initiator = must(handshake.NewInitiator(cfg))
		a.response, _ = r.exchange(p, a.Init())
		need(is(wire.TypeResponse, a.response), "the %s init of one key and port drew no response", which)
		a.open().echo("the "+which+" session", 0, r.event(16))
	}
}
