// Tunnel builds a WireGuard-like tunnel from the handshake layer and a keyring. It has
// its own header and a pre-shared key, and changes keys while traffic flows.
//
//	go run ./examples/tunnel
package main

import (
	"encoding/binary"
	"errors"
	"fmt"
	"log"
	"math/rand/v2"
	"time"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/transport"
)

const (
	typeData   = 0x80 // a type that no handshake packet has
	headerSize = 13   // the type (1), the receiver's index (4) and the counter (8)
)

var errUnexpected = errors.New("unexpected packet")

// A peer is one end of the tunnel. It returns the datagrams to send, and reads no clock.
type peer struct {
	keys transport.Keyring

	responder *handshake.Responder // only on the server
	client    crypto.PublicKey     // whom the server admits
	newest    time.Time            // the timestamp of the last init that it accepted

	dial      handshake.InitiatorConfig // only on the client
	initiator *handshake.Initiator      // the client's last attempt
}

func newPeers(clientKey, serverKey crypto.PrivateKey, psk crypto.PresharedKey) (client, server *peer, err error) {
	prologue := []byte("tunnel 1")
	client = &peer{dial: handshake.InitiatorConfig{Key: clientKey, Peer: serverKey.Public(), Prologue: prologue, PresharedKey: psk}}
	client.keys.Init(transport.KeyringConfig{})
	server = &peer{client: clientKey.Public()}
	server.keys.Init(transport.KeyringConfig{})
	server.responder, err = handshake.NewResponder(handshake.ResponderConfig{
		Key: serverKey, Prologue: prologue, PresharedKey: psk,
		// An init that is no newer than the last is a replay.
		AcceptTimestamp: func(ts crypto.Timestamp, _ time.Time) bool { return ts.Time().After(server.newest) },
	})
	return client, server, err
}

func newSession(index uint32, r handshake.Result) *transport.Session {
	return transport.NewSession(transport.Config{SendKey: r.SendKey, RecvKey: r.RecvKey, LocalIndex: index, RemoteIndex: r.RemoteIndex})
}

// seal makes a datagram of a payload. An empty one is a keepalive.
func (p *peer) seal(now time.Duration, payload []byte) ([]byte, error) {
	p.keys.Expire(now)
	index, counter, err := p.keys.Header()
	if err != nil {
		return nil, err
	}
	packet := append(make([]byte, 0, headerSize+len(payload)+crypto.TagSize), typeData)
	packet = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint32(packet, index), counter)
	return p.keys.Seal(now, append(packet, payload...), headerSize)
}

// receive returns the payload of a data packet, or the reply to a handshake packet.
func (p *peer) receive(now time.Duration, b []byte) (payload, reply []byte, err error) {
	p.keys.Expire(now)
	switch {
	case len(b) >= headerSize && b[0] == typeData:
		packet, err := p.keys.Open(now, b, headerSize, binary.BigEndian.Uint32(b[1:]), binary.BigEndian.Uint64(b[5:]))
		return packet.Plaintext, nil, err
	case p.responder != nil:
		reply, err = p.respond(b)
		return nil, reply, err
	case p.initiator != nil:
		agreed, err := p.initiator.ConsumeResponse(b)
		if err != nil {
			return nil, nil, err
		}
		p.keys.Install(now, newSession(p.dial.Index, agreed))
		reply, err = p.seal(now, nil) // the server uses new keys only after we have
		return nil, reply, err
	}
	return nil, nil, errUnexpected
}

func (p *peer) respond(init []byte) ([]byte, error) {
	pending, err := p.responder.ConsumeInit(init, time.Time{})
	if err != nil || pending.Peer != p.client {
		return nil, errors.Join(errUnexpected, err)
	}
	index := rand.Uint32()
	response, agreed, err := pending.Respond(index, nil)
	if err == nil {
		p.newest = pending.Timestamp.Time()
		p.keys.Stage(newSession(index, agreed))
	}
	return response, err
}

// tick is what the client sends each second: an init if keys are missing or due, else a keepalive.
func (p *peer) tick(now time.Duration, wall time.Time) (datagram []byte, err error) {
	if p.keys.Current() != nil && p.keys.State().DueAt == transport.Never {
		return p.seal(now, nil)
	}
	p.dial.Index = rand.Uint32()
	p.dial.Timestamp = crypto.NewTimestamp(wall)
	p.initiator, err = handshake.NewInitiator(p.dial)
	if err != nil {
		return nil, err
	}
	return p.initiator.Init(), nil
}

func must[T any](v T, err error) T {
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// main runs both ends for ten simulated minutes, with function calls in place of a network.
func main() {
	client, server, err := newPeers(must(crypto.GenerateKey(nil)), must(crypto.GenerateKey(nil)), must(crypto.GeneratePresharedKey(nil)))
	check(err)
	start := time.Now()
	for now := time.Duration(0); now <= 10*time.Minute; now += time.Second {
		datagram := must(client.tick(now, start.Add(now)))
		for to, from := server, client; datagram != nil; to, from = from, to {
			_, datagram, err = to.receive(now, datagram)
			check(err)
		}
		payload, _, err := server.receive(now, must(client.seal(now, []byte(now.String()))))
		check(err)
		if now%time.Minute == 0 {
			fmt.Printf("%s arrived in session %08x\n", payload, server.keys.Current().LocalIndex())
		}
	}
}
