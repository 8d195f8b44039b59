package wiresocket_test

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket"
)

// A scripted client holds a session's keys, and sends only what its test says.
type scripted struct {
	*stranger
	init     []byte
	response []byte
	session  *transport.Session
}

// handshake makes a session, with the extended profile if that is offered.
func (s *stranger) handshake(key wiresocket.PrivateKey, offer bool) *scripted {
	t, index := s.pair.t, rand.Uint32()
	initiator, err := handshake.NewInitiator(handshake.InitiatorConfig{
		Key: key, Peer: s.pair.listener.PublicKey(), Index: index, Mark: offer,
		Timestamp: crypto.NewTimestamp(time.Now().Truncate(time.Second)),
	})
	require.NoError(t, err)
	s.send(initiator.Init())
	time.Sleep(3 * time.Millisecond)
	answers := s.received()
	require.NotEmpty(t, answers)
	keys, err := initiator.ConsumeResponse(answers[0])
	require.NoError(t, err, "nothing comes ahead of the response")
	return &scripted{stranger: s, init: initiator.Init(), response: answers[0], session: transport.NewSession(transport.Config{
		SendKey: keys.SendKey, RecvKey: keys.RecvKey, LocalIndex: index, RemoteIndex: keys.RemoteIndex, AuthenticateHeader: offer,
	})}
}

// scriptedV1 connects a v1 client, and makes its connection p.server.
func (p *pair) scriptedV1() *scripted {
	s := p.stranger().handshake(newKey(p.t), false)
	var err error
	p.server, err = p.listener.Accept(p.ctx)
	require.NoError(p.t, err)
	return s
}

func (s *scripted) seal(typ wire.Type, plaintext []byte) []byte {
	packet := slices.Concat(make([]byte, wire.HeaderSize), plaintext, make([]byte, wire.TagSize))
	packet, err := s.session.Seal(packet, typ, len(plaintext))
	require.NoError(s.pair.t, err)
	return packet
}

func (s *scripted) sendFrame(f wire.Frame, events ...wire.Event) {
	s.send(s.seal(wire.TypeData, f.Append(nil, events...)))
}

// packets waits, and opens what has come.
func (s *scripted) packets(wait time.Duration) (packets []transport.Packet) {
	time.Sleep(wait)
	for _, b := range s.received() {
		p, err := s.session.Open(b)
		require.NoError(s.pair.t, err)
		packets = append(packets, p)
	}
	return packets
}

// frames waits, and returns the v1 frames of one channel that came in one packet each.
func (s *scripted) frames(wait time.Duration, channel uint8) (frames []wire.Frame) {
	for _, p := range s.packets(wait) {
		if p.Type == wire.TypeData {
			f, err := wire.ParseFrame(p.Plaintext)
			require.NoError(s.pair.t, err)
			if f.Channel == channel {
				frames = append(frames, f)
			}
		}
	}
	return frames
}

func totalSize(datagrams [][]byte) (n int) {
	for _, b := range datagrams {
		n += len(b)
	}
	return n
}

// sendItems sends one packet of the extended profile.
func (s *scripted) sendItems(items ...wire.Item) {
	frame := []byte{0}
	for _, it := range items {
		frame = it.Append(frame)
	}
	s.send(s.seal(wire.TypeData, frame))
}

func attachItem(a wire.Attach) wire.Item {
	return wire.Item{Kind: wire.ItemAttach, Data: a.Append(nil)}
}

// scriptedExtended is scriptedV1 in the extended profile.
func (p *pair) scriptedExtended() *scripted {
	s := p.stranger().handshake(newKey(p.t), true)
	s.sendItems(attachItem(wire.Attach{Generation: 1}))
	var err error
	p.server, err = p.listener.Accept(p.ctx)
	require.NoError(p.t, err)
	return s
}
