package conformance

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"slices"

	"filippo.io/edwards25519"
	"golang.org/x/crypto/nacl/secretbox"

	"github.com/wiresocket-go/stack/protocols/dilation/link"
	"github.com/wiresocket-go/stack/protocols/dilation/pake"
)

var dilationKinds = map[string]check{
	"pake":  kind(checkDilationPake),
	"keys":  kind(checkDilationKeys),
	"phase": kind(checkDilationPhase),
	"link":  kind(checkDilationLink),
}

func checkDilationPake(c struct {
	Code     string   `vector:"code"`
	AppID    string   `vector:"appid"`
	S        [32]byte `vector:"s"`
	W        [32]byte `vector:"w"`
	SecretA  [32]byte `vector:"secret_a"`
	SecretB  [32]byte `vector:"secret_b"`
	MessageA []byte   `vector:"message_a"`
	MessageB []byte   `vector:"message_b"`
	Key      []byte   `vector:"key"`
}) error {
	start := func(secret [32]byte) (*pake.Exchange, error) {
		return pake.Start(c.Code, c.AppID, bytes.NewReader(append(secret[:], make([]byte, 32)...)))
	}
	a, errA := start(c.SecretA)
	b, errB := start(c.SecretB)
	bare, errBare := start([32]byte{}) // with a secret of zero, the message is w*S
	s, errS := new(edwards25519.Point).SetBytes(c.S[:])
	w, errW := new(edwards25519.Scalar).SetCanonicalBytes(c.W[:])
	if err := cmp.Or(errA, errB, errBare, at("s", errS), at("w", errW)); err != nil {
		return err
	}
	keyA, errA := a.Finish(c.MessageB)
	keyB, errB := b.Finish(c.MessageA)
	return cmp.Or(
		equalBytes("w", bare.Message()[1:], s.ScalarMult(w, s).Bytes()),
		equalBytes("message_a", a.Message(), c.MessageA), equalBytes("message_b", b.Message(), c.MessageB),
		errA, errB, equalBytes("key", keyA[:], c.Key), equalBytes("key", keyB[:], c.Key))
}

func checkDilationKeys(c struct {
	Key        pake.Key `vector:"key"`
	Verifier   []byte   `vector:"verifier"`
	Dilation   []byte   `vector:"dilation_key"`
	RelayToken []byte   `vector:"relay_token"`
}) error {
	verifier, dilation, token := c.Key.Verifier(), c.Key.Dilation(), c.Key.RelayToken()
	return cmp.Or(
		equalBytes("verifier", verifier[:], c.Verifier),
		equalBytes("dilation_key", dilation[:], c.Dilation),
		equalBytes("relay_token", token[:], c.RelayToken))
}

func checkDilationPhase(c struct {
	Key       pake.Key `vector:"key"`
	Side      string   `vector:"side"`
	Phase     string   `vector:"phase"`
	Nonce     [24]byte `vector:"nonce"`
	Plaintext string   `vector:"plaintext"`
	PhaseKey  [32]byte `vector:"phase_key"`
	Box       []byte   `vector:"box"`
}) error {
	body := c.Key.Seal(c.Side, c.Phase, c.Nonce, []byte(c.Plaintext))
	want := slices.Concat(c.Nonce[:], c.Box)
	opened, err := c.Key.Open(c.Side, c.Phase, want)
	return cmp.Or(
		equalBytes("box", body, want), at("box", err), equal("plaintext", string(opened), c.Plaintext),
		equalBytes("phase_key", body, secretbox.Seal(c.Nonce[:], opened, &c.Nonce, &c.PhaseKey)))
}

// dilationSide holds all that one end of a connection sends.
type dilationSide struct {
	Ephemeral [32]byte `vector:"ephemeral"`
	Greeting  string   `vector:"greeting"`
	Handshake []byte   `vector:"handshake"`
	KCM       []byte   `vector:"kcm"`
}

// stream returns the side's bytes, with further frames.
func (s dilationSide) stream(frames ...[]byte) []byte {
	stream := []byte(s.Greeting)
	for _, frame := range append([][]byte{s.Handshake, s.KCM}, frames...) {
		stream = append(binary.BigEndian.AppendUint32(stream, uint32(len(frame))), frame...)
	}
	return stream
}

// feed makes this side's link, and feeds it the whole of the other side's stream.
func (s dilationSide) feed(key [32]byte, leader bool, stream []byte) (l *link.Link, last link.Record, err error) {
	l, err = link.New(key, leader, bytes.NewReader(s.Ephemeral[:]))
	for err == nil && len(stream) > 0 {
		n := min(l.Need(), len(stream))
		last, _, err = l.Feed(stream[:n])
		stream = stream[n:]
	}
	return l, last, err
}

func checkDilationLink(c struct {
	Key        [32]byte     `vector:"dilation_key"`
	Leader     dilationSide `vector:"leader"`
	Follower   dilationSide `vector:"follower"`
	Subchannel uint32       `vector:"subchannel"`
	Seq        uint32       `vector:"seqnum"`
	Payload    []byte       `vector:"payload"`
	Data       []byte       `vector:"data"`
}) error {
	leader, _, leaderErr := c.Leader.feed(c.Key, true, c.Follower.stream())
	follower, got, followerErr := c.Follower.feed(c.Key, false, c.Leader.stream(c.Data))
	if err := cmp.Or(at("follower", leaderErr), at("leader", followerErr)); err != nil {
		return err
	}
	sent, kcmErr := leader.Seal(leader.Output(), link.Record{Type: link.KCM}.Append(nil))
	sent, dataErr := leader.Seal(sent, link.Record{Type: link.Data, Subchannel: c.Subchannel, Seq: c.Seq, Payload: c.Payload}.Append(nil))
	return cmp.Or(errors.Join(kcmErr, dataErr),
		equalBytes("leader", sent, c.Leader.stream(c.Data)), equalBytes("follower", follower.Output(), c.Follower.stream()),
		equal("data", got.Type, link.Data), equal("subchannel", got.Subchannel, c.Subchannel),
		equal("seqnum", got.Seq, c.Seq), equalBytes("payload", got.Payload, c.Payload))
}
