package core

import (
	"bytes"
	"crypto/mlkem"
	"crypto/mlkem/mlkemtest"
	"encoding/binary"
	"errors"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/wire"
)

// These targets play a script against a connection that the application does not have yet: it
// waits for admission, and before that for the post-quantum exchange if there is one. Beyond its
// other checks, the rig requires that nothing gets ahead of either.

func FuzzServerAdmission(f *testing.F) { fuzzOpening(f, true, FeatureAdmission) }
func FuzzClientAdmission(f *testing.F) { fuzzOpening(f, false, FeatureAdmission) }
func FuzzServerExchange(f *testing.F)  { fuzzOpening(f, true, FeatureAdmission|FeaturePostQuantum) }
func FuzzClientExchange(f *testing.F)  { fuzzOpening(f, false, FeatureAdmission|FeaturePostQuantum) }

// The further steps of such a script, each with what it reads.
const (
	peerHello   = numSteps + iota // size, offset, length
	peerWelcome                   // nothing
	peerShare                     // offset, length, flaw
	peerAttach                    // name and flags, generation; in the newest session
	appDecide                     // which call of Admit, whether to refuse
	numOpeningSteps
)

var (
	exchangeScript = []byte{peerShare, 0, 224, 0, peerShare, 224, 226, 0, peerAttach, 0, 1}
	welcomeScript  = []byte{peerHello, 9, 0, 9, appDecide, 0, 0, peerWelcome}

	openingScripts = [][]byte{
		slices.Concat(welcomeScript, seedScripts[0]),
		slices.Concat(seedScripts[2], welcomeScript, seedScripts[9]),
		{peerHello, 227, 225, 227, peerHello, 226, 0, 9, peerMove, 3, peerHello, 227, 0, 225, peerItem, 15, 0, appDecide, 0, 1, peerHello, 0, 0, 0},
		{peerHello, 0, 0, 0, peerRekey, 0, 2, peerShare, 0, 226, 0, peerAttach, 0, 2, peerHello, 0, 0, 0, timePasses, 229, appDecide, 0, 0, peerWelcome},
		{peerRekey, 1, 1, peerShare, 0, 226, 1, peerAttach, 1, 1, peerShare, 0, 226, 2, peerClose, 7, 1, 0, appClose, 1},
		{peerShare, 9, 9, 2, peerMove, 1, peerShare, 0, 226, 0, timePasses, 225, peerAttach, 8, 1, peerUnreliable, 0, 1, 227, 0, appDecide, 0, 0},
	}
)

func fuzzOpening(f *testing.F, server bool, features Features) {
	for _, seed := range openingScripts {
		for _, options := range []byte{0, 0b1011_1111} {
			f.Add(options, seed)
			if features&FeaturePostQuantum != 0 {
				f.Add(options, slices.Concat(exchangeScript, seed))
			}
		}
	}
	f.Fuzz(func(t *testing.T, options byte, text []byte) {
		r := newOpeningRig(t, server, features, options)
		r.playOpening(text)
		r.finish()
		if slices.ContainsFunc(r.requests, func(q *rigRequest) bool { return !q.cancelled }) {
			t.Fatal("a decision is still awaited")
		}
	})
}

// The seeds would test little if the rig's peer could not get through.
func TestTheRigsPeerGetsThroughTheExchangeAndAdmission(t *testing.T) {
	for _, server := range []bool{true, false} {
		r := newOpeningRig(t, server, FeatureAdmission|FeaturePostQuantum, 0)
		r.playOpening(exchangeScript)
		if !r.conn.awaitsAdmission() {
			t.Fatalf("no connection waits after the exchange (server: %v)", server)
		}
		r.playOpening(welcomeScript)
		if !r.conn.Connected() || r.conn.Features()&FeaturePostQuantum == 0 {
			t.Fatalf("no post-quantum connection after the welcome (server: %v)", server)
		}
	}
}

// A rigRequest is one call of Admit.
type rigRequest struct {
	conn                *Conn
	done                func(time.Duration, Decision)
	admitted, cancelled bool
}

func newOpeningRig(t *testing.T, server bool, features Features, options byte) *rig {
	r := newIdleRig(t, server, true, options)
	r.extensions.Features = uint32(features)
	r.cfg.AdmitTimeout = 15 * time.Second
	r.cfg.Hello = filler[:1500]
	if features&FeaturePostQuantum != 0 {
		r.cfg.PostQuantum = PostQuantumRequired
	}
	r.endpoint.Encapsulate = func(key *mlkem.EncapsulationKey768) (secret, ciphertext []byte) {
		r.secret, ciphertext = r.encapsulate(key)
		return r.secret, ciphertext
	}
	r.handshake(wire.Attach{Generation: 1, Persistent: options&1 != 0})
	r.conn = r.conns[0]
	return r
}

func (r *rig) Admit(_ Request, done func(time.Duration, Decision)) (cancel func()) {
	if slices.ContainsFunc(r.requests, func(q *rigRequest) bool { return q.conn == r.pulling }) {
		r.t.Fatal("Admit runs twice for one connection")
	}
	q := &rigRequest{conn: r.pulling, done: done}
	r.requests = append(r.requests, q)
	return func() { q.cancelled = true }
}

func (r *rig) playOpening(s script) {
	for n := 0; len(s) > 0 && n < 100; n++ {
		step := s.byte()
		r.playOpeningStep(step&^batched%numOpeningSteps, &s)
		if step&batched == 0 {
			r.settle()
		}
		r.checkAdmission()
	}
}

func (r *rig) playOpeningStep(step byte, s *script) {
	switch step {
	case peerHello:
		r.sendPart(wire.ItemHello, filler[:s.number()%(wire.MaxHelloSize+2)], s.number(), s.number())
	case peerWelcome:
		r.welcomed = true
		r.send(wire.TypeData, (&wire.Item{Kind: wire.ItemWelcome}).Append([]byte{0}))
	case peerShare:
		offset, length := s.number(), s.number()
		r.sendPart(wire.ItemKeyShare, r.share(s.byte()), offset, length)
	case peerAttach:
		b := s.byte()
		r.session = r.sessions[len(r.sessions)-1]
		r.session.SkipTo(r.highest)
		extensions := r.extensions
		if b&8 != 0 { // a client of release one
			extensions = wire.Extensions{}
		}
		r.sendAttach(wire.Attach{Name: [16]byte{b & 1}, Known: b&2 != 0, Persistent: b&4 != 0, Generation: s.number()}, extensions)
	case appDecide:
		r.decide(int(s.byte()), s.byte()&1 != 0)
	case appSend, appRecv, appChannel:
		if r.conn.Connected() {
			r.play(step, s)
		} else {
			s.bytes([...]int{appSend: 3, appRecv: 2, appChannel: 2}[step])
		}
	default:
		r.welcomed = r.welcomed || step == peerRaw
		r.play(step, s)
	}
}

func (r *rig) decide(n int, refuse bool) {
	if len(r.requests) == 0 {
		return
	}
	q := r.requests[n%len(r.requests)]
	if refuse {
		q.done(r.now, Decision{Err: errors.New("not welcome"), Reason: Reason{Code: 1, Text: "no"}})
		return
	}
	q.admitted = q.admitted || !q.cancelled
	q.done(r.now, Decision{})
}

// checkAdmission requires that only what has been admitted is connected, or holds the peer's data.
func (r *rig) checkAdmission() {
	for _, c := range r.conns {
		admitted := slices.ContainsFunc(r.requests, func(q *rigRequest) bool { return q.conn == c && q.admitted })
		if r.server == nil {
			admitted = r.welcomed
		}
		if !admitted && (c.Connected() || c.Channels.Memory().Spare() != r.cfg.Limits.Buffer || c.fragments.held() != 0) {
			r.t.Fatalf("not admitted, and yet connected (%v) or holding data", c.Connected())
		}
	}
}

func (r *rig) sendPart(kind wire.ItemKind, message []byte, offset, length uint64) {
	rest := message[min(offset, uint64(len(message))):]
	part := wire.Part{Size: len(message), Offset: len(message) - len(rest), Data: rest[:min(length, uint64(len(rest)))]}
	r.send(wire.TypeData, part.AppendItem([]byte{0}, kind))
}

var rigEncapsulationKey = sync.OnceValue(func() *mlkem.EncapsulationKey768 {
	key, _ := mlkem.NewDecapsulationKey768(make([]byte, mlkem.SeedSize)) // it fails only for another length
	return key.EncapsulationKey()
})

var rigCiphertext = bytes.Repeat([]byte{7}, mlkem.CiphertextSize768) // any ciphertext yields a secret

func (r *rig) encapsulate(key *mlkem.EncapsulationKey768) (secret, ciphertext []byte) {
	secret, ciphertext, err := mlkemtest.Encapsulate768(key, make([]byte, 32))
	if err != nil {
		r.t.Fatal(err)
	}
	return secret, ciphertext
}

// share returns the peer's key share, which a flaw makes invalid or short.
func (r *rig) share(flaw byte) []byte {
	public := rigCiphertext
	if r.server != nil {
		public = rigEncapsulationKey().Bytes()
	}
	share := append(binary.LittleEndian.AppendUint32(nil, uint32(len(r.sessions))), public...)
	switch flaw % 4 {
	case 1:
		copy(share[indexSize:], []byte{255, 255, 255}) // coefficients beyond the modulus
	case 2:
		share = share[:flaw/4]
	}
	return share
}

// pull is [Conn.Pull]. If that finishes a key exchange, the peer gets the next session.
func (r *rig) pull(c *Conn) (more bool) {
	r.pulling = c
	client, server := c.clientExchange(), c.serverExchange()
	computes := server.mustCompute()
	more = c.Pull(r.now, &rigOutput)
	switch {
	case computes && server.ours != nil:
		keys := server.nextKeys(false, r.secret)
		r.addSession(server.nextIndex(), &keys)
	case client != nil && client.theirs.whole():
		if keys, err := client.finish(); err == nil {
			r.addSession(client.nextIndex(), &keys)
		}
	}
	return more
}

// respond gives a client that dials the session of a response.
func (r *rig) respond(c *Conn, keys *handshake.Result) (index uint32) {
	index = r.endpoint.register(c)
	if t := r.terms(); t.postQuantum() {
		c.client.dialer.beginExchange(r.now, c, &heldSession{index, *keys, *t, r.addr}, time.Millisecond)
	} else {
		c.client.established(r.now, index, keys, t, r.addr)
	}
	return index
}

// checkExchangePacket requires that the session of an exchange carries nothing else.
func (r *rig) checkExchangePacket(typ wire.Type, plaintext []byte) {
	items, _ := wire.ParseItems(nil, plaintext) // hear reports the error
	foreign := func(it wire.Item) bool {
		return it.Kind != wire.ItemKeyShare && it.Kind != wire.ItemChallenge && it.Kind != wire.ItemProof
	}
	if typ != wire.TypeData || slices.ContainsFunc(items, foreign) {
		r.t.Fatalf("sealed a %v under keys that are not post-quantum: %x", typ, plaintext)
	}
}
