package live

import (
	"bytes"
	"encoding/binary"
	"io"
	"math/rand/v2"
	"net/netip"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/wire"
)

// A peer is a small v1 echo, server or client, that is correct but for one flaw.
type peer struct {
	t    *testing.T
	flaw string

	mu    sync.Mutex
	conn  batchio.Conn
	key   crypto.PrivateKey
	links map[uint32]*link

	responder *handshake.Responder
	answered  map[string][]byte // responses, by the part of an init that nobody can change

	server    Server
	initiator *handshake.Initiator // while dialling
	index     uint32
	dialled   time.Time
	cookie    *handshake.Cookie
}

func (p *peer) has(flaw string) bool { return p.flaw == flaw }

func fixedBytes() io.Reader { return bytes.NewReader(bytes.Repeat([]byte{7}, crypto.KeySize)) }

func startPeer(t *testing.T, conn batchio.Conn, flaw string) *peer {
	p := &peer{t: t, flaw: flaw, conn: conn, key: must(crypto.GenerateKey(nil)), links: map[uint32]*link{}, answered: map[string][]byte{}}
	p.responder = must(handshake.NewResponder(handshake.ResponderConfig{Key: p.key, AcceptTimestamp: func(ts crypto.Timestamp, now time.Time) bool {
		age := now.Sub(ts.Time())
		return (age <= handshake.MaxSkew || p.has("takes old timestamps")) && (-age <= handshake.MaxSkew || p.has("takes future timestamps"))
	}}))
	var running sync.WaitGroup
	running.Go(func() {
		_ = conn.Serve(func(msgs []batchio.Message) {
			p.mu.Lock()
			defer p.mu.Unlock()
			for _, m := range msgs {
				p.receive(bytes.Clone(m.Data), m.Addr)
			}
		})
	})
	running.Go(func() {
		for ; t.Context().Err() == nil; time.Sleep(100 * time.Millisecond) {
			p.tick()
		}
	})
	t.Cleanup(func() {
		assert.NoError(t, conn.Close())
		running.Wait()
	})
	return p
}

func (p *peer) write(packet []byte, to netip.AddrPort) {
	_ = p.conn.WriteBatch([]batchio.Message{{Data: packet, Addr: to}})
}

func (p *peer) tick() {
	p.mu.Lock()
	defer p.mu.Unlock()
	pause := 300 * time.Millisecond
	if p.has("retries after 5 s") {
		pause = 5 * time.Second
	}
	if p.initiator != nil && time.Since(p.dialled) >= pause {
		p.sendInit()
	}
	for _, l := range p.links {
		l.tick()
	}
}

func (p *peer) receive(packet []byte, from netip.AddrPort) {
	typ, err := wire.Classify(packet)
	switch {
	case err != nil && p.has("dies of a short packet"):
		clear(p.links)
	case err != nil:
	case typ == wire.TypeInit:
		p.respond(packet, from)
	case typ < wire.TypeData:
		p.answer(typ, packet)
	default:
		h := must(wire.ParseHeader(packet))
		if l := p.links[h.Receiver]; l != nil {
			l.receive(h, packet, from)
		} else if p.has("answers strangers") {
			p.write(make([]byte, 64), from)
		}
	}
}

func (p *peer) respond(init []byte, from netip.AddrPort) {
	if p.has("skips MAC1") {
		init = withMAC1(init, p.key.Public())
	}
	if !p.responder.CheckMAC1(init) || init[39]&0x80 != 0 && p.has("refuses the top bit") {
		return
	}
	addr := handshake.AppendAddr(nil, from)
	if p.has("never takes a cookie") || p.has("is under load") && !p.responder.CheckMAC2(init, addr, 0) {
		p.write(must(p.responder.AppendCookieReply(nil, init, addr, 0)), from)
		return
	}
	id := string(init[8:wire.InitMAC1Offset])
	if old, ok := p.answered[id]; ok && !p.has("forgets inits") {
		if !p.has("answers an init once") {
			p.write(old, from)
		}
		return
	}
	pending, err := p.responder.ConsumeInit(init, time.Now())
	if err != nil {
		if p.has("takes low-order keys") && initEphemeral(init) == orderEight {
			p.write(make([]byte, wire.ResponseSize), from)
		}
		return
	}
	for _, l := range p.links {
		if l.addr == from && p.has("allows one session a port") {
			return
		}
	}
	index := rand.Uint32()
	response, keys, err := pending.Respond(index, nil)
	assert.NoError(p.t, err)
	switch p.flaw {
	case "sets reserved bytes":
		response = withMAC1(flipped(response, 2), pending.Peer)
	case "sets MAC2":
		response = flipped(response, len(response)-1)
	case "spoils MAC1":
		response = flipped(response, len(response)-wire.MACSize-1)
	case "reuses its ephemeral key":
		static := pairOf(p.key)
		t := afterInit(init, static.public, static.dh(initEphemeral(init)), static.dh(pending.Peer))
		response, keys = t.writeResponse(index, pairOf(must(crypto.GenerateKey(fixedBytes()))), init, pending.Peer)
	case "responds twice":
		p.write(response, from)
	}
	p.answered[id] = response
	p.links[index] = newLink(p, index, keys, from)
	p.write(response, from)
}

func (p *peer) dial(server Server) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.server = server
	p.redial()
}

func (p *peer) redial() {
	clock := time.Now()
	if p.has("has a slow clock") {
		clock = clock.Add(-190 * time.Second)
	}
	p.index = rand.Uint32()
	p.cookie = nil
	cfg := handshake.InitiatorConfig{Key: p.key, Peer: p.server.Key, Index: p.index, Timestamp: crypto.NewTimestamp(clock)}
	if p.has("reuses its ephemeral key") || p.has("takes low-order keys") {
		cfg.Rand = fixedBytes()
	}
	if p.has("takes low-order keys") && len(p.links) > 0 {
		cfg.Rand = nil
	}
	p.initiator = must(handshake.NewInitiator(cfg))
	p.sendInit()
}

func (p *peer) sendInit() {
	init := p.initiator.Init()
	switch p.flaw {
	case "sets reserved bytes":
		init = withMAC1(flipped(init, 2), p.server.Key)
	case "sets MAC2":
		init = flipped(init, len(init)-1)
	case "spoils MAC1":
		init = flipped(init, wire.InitMAC1Offset)
	}
	if p.cookie != nil {
		covered := wire.InitMAC2Offset
		if p.has("follows §2.5") {
			covered = wire.InitMAC1Offset
		}
		mac2 := crypto.MAC2(*p.cookie, init[:covered])
		copy(init[wire.InitMAC2Offset:], mac2[:])
	}
	p.dialled = time.Now()
	p.write(init, p.server.Addr)
}

func (p *peer) answer(typ wire.Type, packet []byte) {
	if p.initiator == nil {
		return
	}
	if typ == wire.TypeCookieReply {
		if cookie, err := handshake.OpenCookieReply(p.initiator.Init(), packet); err == nil && !p.has("ignores cookies") {
			p.cookie = &cookie
			p.sendInit()
		}
		return
	}
	keys, err := p.initiator.ConsumeResponse(packet)
	switch {
	case err == nil:
	case p.has("skips the response's tag"): // the layer cannot be made to, so mend the tag
		keys, err = p.initiator.ConsumeResponse(withMAC1(flipped(packet, len(packet)-2*wire.MACSize-1), p.key.Public()))
	case p.has("takes low-order keys") && responseEphemeral(packet).IsLowOrder():
		init, ephemeral := p.initiator.Init(), pairOf(must(crypto.GenerateKey(fixedBytes())))
		t := afterInit(init, p.server.Key, ephemeral.dh(p.server.Key), pairOf(p.key).dh(p.server.Key))
		index := binary.LittleEndian.Uint32(packet[4:])
		want, theirs := t.writeResponse(index, keyPair{public: responseEphemeral(packet)}, init, p.key.Public())
		assert.Equal(p.t, want, packet)
		keys, err = handshake.Result{SendKey: theirs.RecvKey, RecvKey: theirs.SendKey, RemoteIndex: index}, nil
	case p.has("starts over after a forgery"):
		p.redial()
	case p.has("quits after a forgery"):
		p.initiator = nil
	}
	if err != nil {
		return
	}
	l := newLink(p, p.index, keys, p.server.Addr)
	p.initiator = nil
	clear(p.links)
	p.links[p.index] = l
	if !p.has("waits to be spoken to") {
		l.send(wire.TypeKeepalive, nil)
	}
}
