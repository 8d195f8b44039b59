package conformance

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wire"
)

var transportKinds = map[string]check{
	"transport_seal":    kind(checkSeal),
	"transport_receive": kind(checkReceive),
	"replay_window":     kind(checkReplayWindow),
	"fragment_split":    kind(checkSplit),
	"reassembly":        kind(checkReassembly),
	"profile_seal":      kind(checkProfileSeal),
	"profile_open":      kind(checkProfileOpen),

	"address_validation": stepsCheck(startRoute),
	"fragment_count":     answerCheck(answerFragmentCount),
	"key_rotation":       stepsCheck(startKeyring),
	"partial_frames":     stepsCheck(startPartials),
	"session_send":       stepsCheck(startSending),
	"session_timers":     stepsCheck(startTimers),
}

const fragmentOverhead = wire.HeaderSize + wire.FragmentHeaderSize + wire.TagSize

type sealCase struct {
	Type      wire.Type  `vector:"type"`
	Key       crypto.Key `vector:"key"`
	Receiver  uint32     `vector:"receiver_index"`
	Counter   uint64     `vector:"counter"`
	Plaintext []byte     `vector:"plaintext"`
	Packet    []byte     `vector:"packet"`
}

func checkSeal(c sealCase) error { return c.run(transport.Config{}) }

type cipherField struct {
	Cipher crypto.Cipher `vector:"cipher"`
}

// config returns what the extended profile changes in a session.
func (f cipherField) config() (transport.Config, error) {
	if f.Cipher > crypto.AES256GCM {
		return transport.Config{}, at("cipher", errors.New("must be 0 or 1"))
	}
	return transport.Config{Cipher: f.Cipher, AuthenticateHeader: true}, nil
}

func checkProfileSeal(c struct {
	Seal   sealCase
	Cipher cipherField
}) error {
	cfg, err := c.Cipher.config()
	if err != nil {
		return err
	}
	return c.Seal.run(cfg)
}

func checkProfileOpen(c struct {
	Cipher cipherField
	Key    crypto.Key `vector:"recv_key"`
	Index  uint32     `vector:"local_index"`
	Packet []byte     `vector:"packet"`
	Accept bool       `vector:"accept"`
}) error {
	cfg, err := c.Cipher.config()
	if err != nil {
		return err
	}
	cfg.RecvKey = c.Key
	cfg.LocalIndex = c.Index
	_, err = transport.NewSession(cfg).Open(c.Packet)
	return verdict("accept", err, c.Accept)
}

func (c sealCase) run(base transport.Config) error {
	sending, receiving := base, base
	sending.SendKey = c.Key
	sending.RemoteIndex = c.Receiver
	receiving.RecvKey = c.Key
	receiving.LocalIndex = c.Receiver

	sender := transport.NewSession(sending)
	sender.SkipTo(c.Counter)
	buf := make([]byte, 2*wire.HeaderSize+len(c.Plaintext)+wire.TagSize) // longer than the packet, as a sender's is
	sealed, sealErr := sender.Seal(buf, c.Type, copy(buf[wire.HeaderSize:], c.Plaintext))

	receiver := transport.NewSession(receiving)
	opened, openErr := receiver.Open(bytes.Clone(c.Packet))
	return cmp.Or(
		at("packet", sealErr),
		equalBytes("packet", sealed, c.Packet),
		at("packet", openErr),
		equal("type", opened.Type, c.Type),
		equal("counter", opened.Counter, c.Counter),
		equalBytes("plaintext", opened.Plaintext, c.Plaintext),
	)
}

type receiveStep struct {
	Packet []byte `vector:"packet"`
	Accept bool   `vector:"accept"`
	Frame  []byte `vector:"frame,null"`
}

func checkReceive(c struct {
	Key   crypto.Key    `vector:"recv_key"`
	Index uint32        `vector:"local_index"`
	Steps []receiveStep `vector:"steps"`
}) error {
	session := transport.NewSession(transport.Config{RecvKey: c.Key, LocalIndex: c.Index})
	var reassembler transport.Reassembler
	return eachStep(c.Steps, func(step receiveStep) error {
		packet, err := session.Open(step.Packet)
		var frame []byte
		switch packet.Type {
		case wire.TypeData:
			frame = packet.Plaintext
		case wire.TypeFragment:
			frame = reassemble(&reassembler, packet.Plaintext)
		}
		return cmp.Or(verdict("accept", err, step.Accept), equalOrNull("frame", frame, step.Frame))
	})
}

type windowStep struct {
	Counter   uint64 `vector:"counter"`
	Authentic bool   `vector:"authentic"`
	Accept    bool   `vector:"accept"`
}

// checkReplayWindow sends real packets, so that the order of check,
// authentication and commit is the layer's and not ours. They are sealed
// without a Session, which would never repeat a counter.
func checkReplayWindow(c struct {
	Steps []windowStep `vector:"steps"`
}) error {
	key := crypto.Key{1}
	session := transport.NewSession(transport.Config{RecvKey: key})
	aead := crypto.NewAEAD(crypto.ChaCha20Poly1305, key)
	return eachStep(c.Steps, func(step windowStep) error {
		packet := make([]byte, wire.HeaderSize)
		wire.Header{Type: wire.TypeKeepalive, Counter: step.Counter}.Put(packet)
		packet = aead.Seal(packet, step.Counter, nil, nil)
		if !step.Authentic {
			packet[wire.HeaderSize] ^= 1
		}
		_, err := session.Open(packet)
		return verdict("accept", err, step.Accept)
	})
}

func checkSplit(c struct {
	PacketSize uint16   `vector:"max_packet_size"`
	FrameID    uint32   `vector:"frame_id"`
	Frame      []byte   `vector:"frame"`
	Fragments  [][]byte `vector:"fragments"`
}) error {
	if c.PacketSize <= fragmentOverhead {
		return at("max_packet_size", fmt.Errorf("must be above %d", fragmentOverhead))
	}
	fragmenter := transport.NewFragmenter(int(c.PacketSize))
	if len(c.Frame) > fragmenter.MaxFrameSize() {
		return at("frame", errors.New("needs more fragments than a frame can have"))
	}
	fragments := make([][]byte, fragmenter.Count(len(c.Frame)))
	for i := range fragments {
		fragments[i] = fragmenter.Append(nil, c.FrameID, c.Frame, i)
	}
	return equalLists("fragments", fragments, c.Fragments, equalBytes)
}

type reassemblyStep struct {
	Fragment []byte `vector:"fragment"`
	Frame    []byte `vector:"frame,null"`
}

func checkReassembly(c struct {
	MaxIncomplete int32            `vector:"max_incomplete"`
	Steps         []reassemblyStep `vector:"steps"`
}) error {
	if c.MaxIncomplete <= 0 {
		return at("max_incomplete", errors.New("must be positive"))
	}
	var reassembler transport.Reassembler
	reassembler.Init(transport.ReassemblerConfig{MaxIncomplete: int(c.MaxIncomplete)})
	return eachStep(c.Steps, func(step reassemblyStep) error {
		return equalOrNull("frame", reassemble(&reassembler, step.Fragment), step.Frame)
	})
}

// reassemble ignores why a fragment was dropped: §9.2 drops them in silence.
func reassemble(r *transport.Reassembler, fragment []byte) []byte {
	frame, _ := r.Add(0, fragment)
	return frame
}
