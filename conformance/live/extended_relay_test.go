package live

import (
	"bytes"
	"slices"
	"sync"
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/wire"
)

// An extRelay stands between the checks and our real server. It has a session with each, under the
// same indices and packet numbers, so it can read and change every packet. To the checks, relay
// and server together are one peer.
type extRelay struct {
	extFault
	mu        sync.Mutex
	responder *handshake.Responder
	server    crypto.PublicKey
	clients   map[crypto.PublicKey]crypto.PrivateKey // our key in place of each client's
	attempts  map[uint32]extRelayAttempt
	legs      map[uint32]*extLeg // by the receiver's index
	sessions  int
}

// An extFault is what the relay changes. Any of it may be absent.
type extFault struct {
	params      func(session int, p *wire.Params, e *wire.Extensions)
	up, down    func(*extRelayed) // to the server, and from it
	looseHeader bool              // accept a changed reserved byte
	wrongCipher bool              // use ChaCha20-Poly1305 with the client, whatever was agreed
}

type extRelayAttempt struct {
	pending   *handshake.Pending
	initiator *handshake.Initiator
}

// An extLeg is one direction of a session.
type extLeg struct {
	open, seal *crypto.AEAD
	session    int
}

// An extRelayed is a packet on its way.
type extRelayed struct {
	wire.Header
	session   int // counts from 1
	plaintext []byte
	drop      bool
	delay     time.Duration // only from the server
}

// edit changes the items of one kind, and removes those whose Kind it clears.
func (p *extRelayed) edit(kind wire.ItemKind, change func(*wire.Item)) {
	if !p.has(kind) {
		return
	}
	items := must(wire.ParseItems(nil, p.plaintext))
	p.plaintext = []byte{0}
	for _, it := range items {
		if it.Kind == kind {
			change(&it)
		}
		if it.Kind != 0 {
			p.plaintext = it.Append((&wire.Item{Kind: wire.ItemChannel, Value: uint64(it.Channel)}).Append(p.plaintext))
		}
	}
}

func (p *extRelayed) has(kind wire.ItemKind) bool {
	items, err := wire.ParseItems(nil, p.plaintext)
	return p.Type == wire.TypeData && err == nil && slices.ContainsFunc(items, func(it wire.Item) bool { return it.Kind == kind })
}

// newExtRelay returns a relay, and the key under which the checks reach it.
func newExtRelay(server crypto.PublicKey, fault extFault) (*extRelay, crypto.PublicKey) {
	key := must(crypto.GenerateKey(nil))
	return &extRelay{
		extFault: fault, server: server, responder: must(handshake.NewResponder(handshake.ResponderConfig{Key: key})),
		clients: map[crypto.PublicKey]crypto.PrivateKey{}, attempts: map[uint32]extRelayAttempt{}, legs: map[uint32]*extLeg{},
	}, key.Public()
}

func (r *extRelay) init(packet []byte) []byte {
	pending, index := must(r.responder.ConsumeInit(packet, time.Now())), must(wire.ParseInit(packet)).Sender
	if r.clients[pending.Peer].IsZero() {
		r.clients[pending.Peer] = must(crypto.GenerateKey(nil))
	}
	cfg := handshake.InitiatorConfig{Key: r.clients[pending.Peer], Peer: r.server, Index: index, Timestamp: pending.Timestamp, Mark: pending.Marked}
	r.attempts[index] = extRelayAttempt{pending, must(handshake.NewInitiator(cfg))}
	return r.attempts[index].initiator.Init()
}

func (r *extRelay) response(packet []byte) []byte {
	index := must(wire.ParseResponse(packet)).Receiver
	inner := must(r.attempts[index].initiator.ConsumeResponse(packet))
	params, extensions := must(wire.ParseParams(inner.Payload)), must(wire.ParseExtensions(inner.Payload))
	cipher := []crypto.Cipher{crypto.ChaCha20Poly1305, crypto.AES256GCM}[params.Cipher]
	outerCipher := cipher
	if r.wrongCipher {
		outerCipher = crypto.ChaCha20Poly1305
	}
	r.sessions++
	if r.params != nil {
		r.params(r.sessions, &params, &extensions)
	}
	response, outer, err := r.attempts[index].pending.Respond(inner.RemoteIndex, extensions.Append(params.Append(nil)))
	r.legs[inner.RemoteIndex] = &extLeg{crypto.NewAEAD(outerCipher, outer.RecvKey), crypto.NewAEAD(cipher, inner.SendKey), r.sessions}
	r.legs[index] = &extLeg{crypto.NewAEAD(cipher, inner.RecvKey), crypto.NewAEAD(outerCipher, outer.SendKey), r.sessions}
	return must(response, err)
}

// translate returns a datagram for the other side, or nil.
func (r *extRelay) translate(packet []byte, change func(*extRelayed)) ([]byte, time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case is(wire.TypeInit, packet):
		return r.init(packet), 0
	case is(wire.TypeResponse, packet):
		return r.response(packet), 0
	case r.looseHeader:
		packet = bytes.Clone(packet)
		clear(reserved(packet))
	}
	header, err := wire.ParseHeader(packet)
	leg := r.legs[header.Receiver]
	if err != nil || leg == nil {
		return nil, 0
	}
	p := extRelayed{Header: header, session: leg.session}
	p.plaintext, err = leg.open.Open(nil, header.Counter, packet[wire.HeaderSize:], packet[:wire.HeaderSize])
	if err == nil && change != nil {
		change(&p)
	}
	if err != nil || p.drop {
		return nil, 0
	}
	return leg.seal.Seal(forge(p.Header, nil), p.Counter, p.plaintext, forge(p.Header, nil)), p.delay
}

// An extRelayConn is a socket of the checks, with the relay in its way.
type extRelayConn struct {
	batchio.Conn
	relay *extRelay
}

func (c extRelayConn) WriteBatch(msgs []batchio.Message) error {
	var passed []batchio.Message
	for _, m := range msgs {
		m.Data, _ = c.relay.translate(m.Data, c.relay.up)
		if m.Data != nil {
			passed = append(passed, m)
		}
	}
	return c.Conn.WriteBatch(passed)
}

func (c extRelayConn) Serve(handle func([]batchio.Message)) error {
	return c.Conn.Serve(func(msgs []batchio.Message) {
		for _, m := range msgs {
			for datagram := range m.Datagrams() {
				if data, delay := c.relay.translate(datagram, c.relay.down); data != nil {
					time.Sleep(delay)
					handle([]batchio.Message{{Data: data, Addr: m.Addr}})
				}
			}
		}
	})
}
