package handshake

import (
	"io"

	"github.com/flynn/noise"

	"github.com/wiresocket-go/stack/crypto"
)

// topBit, in a public key's last byte, is ignored by X25519 (RFC 7748 §5).
const topBit = 0x80

// dhKeys is the noise.DHFunc of one handshake. The stock one takes private
// keys as bytes and recomputes the public key in every DH, which doubles the
// cost. This one keeps the keys and gives flynn/noise only handles to them.
type dhKeys struct {
	static, ephemeral crypto.PrivateKey
	mark              bool // set the top bit of the ephemeral public key

	exchanges    int                 // calls of DH so far
	staticSecret crypto.StaticSecret // of both static keys, once that exchange is done
}

// staticExchange is the place of ss among the exchanges of IK, at either end: es, ss, ee, se.
const staticExchange = 2

const (
	staticHandle = iota
	ephemeralHandle
)

func (k *dhKeys) GenerateKeypair(rand io.Reader) (noise.DHKey, error) {
	key, err := crypto.GenerateKey(rand)
	if err != nil {
		return noise.DHKey{}, err
	}
	k.ephemeral = key
	public := key.Public()
	if k.mark {
		// Set before flynn/noise hashes the key, so that it cannot be stripped.
		public[crypto.KeySize-1] |= topBit
	}
	return noise.DHKey{Private: []byte{ephemeralHandle}, Public: public[:]}, nil
}

func (k *dhKeys) DH(handle, public []byte) ([]byte, error) {
	k.exchanges++
	if k.exchanges == staticExchange {
		return k.staticDH(crypto.PublicKey(public))
	}
	key := k.static
	if handle[0] == ephemeralHandle {
		key = k.ephemeral
	}
	shared, err := key.DH(crypto.PublicKey(public))
	if err != nil {
		return nil, err
	}
	return shared[:], nil
}

func (k *dhKeys) staticDH(peer crypto.PublicKey) (secret []byte, err error) {
	k.staticSecret, err = k.static.StaticDH(peer)
	if err != nil {
		return nil, err
	}
	shared := k.staticSecret.Bytes()
	return shared[:], nil
}

func (*dhKeys) DHLen() int     { return crypto.KeySize }
func (*dhKeys) DHName() string { return "25519" }

// noiseConfig is what both ends must agree on.
type noiseConfig struct {
	prologue []byte
	psk      crypto.PresharedKey
	standard bool
}

// noiseState is the state of one handshake. It puts a second pointer in front of the
// secrets, because fmt follows one when a verb does not suit an unexported field.
type noiseState struct {
	*noise.HandshakeState
	keys *dhKeys
}

// start begins Noise IK, or IKpsk2. The side that knows its peer is the initiator.
func (k *dhKeys) start(peer []byte, cfg noiseConfig, rand io.Reader) (*noiseState, error) {
	public := k.static.Public()
	c := noise.Config{
		CipherSuite:   noise.NewCipherSuite(k, noise.CipherChaChaPoly, kdfHashFunc{}),
		Pattern:       noise.HandshakeIK,
		Initiator:     peer != nil,
		Prologue:      cfg.prologue,
		StaticKeypair: noise.DHKey{Private: []byte{staticHandle}, Public: public[:]},
		PeerStatic:    peer,
		Random:        rand,
	}
	if cfg.prologue == nil {
		c.Prologue = []byte(Prologue)
	}
	if cfg.standard {
		c.CipherSuite = noise.NewCipherSuite(k, noise.CipherChaChaPoly, noise.HashBLAKE2s)
	}
	if !cfg.psk.IsZero() {
		psk := cfg.psk.Key()
		c.PresharedKey = psk[:]
		c.PresharedKeyPlacement = 2 // at the end of the response (Noise section 9.4)
	}
	state, err := noise.NewHandshakeState(c)
	if err != nil {
		return nil, err
	}
	return &noiseState{state, k}, nil
}

// finish collects what a handshake has agreed, and keeps what the next with this peer can reuse.
func (s *noiseState) finish(send, recv *noise.CipherState, remoteIndex uint32) Result {
	s.keys.staticSecret.Keep()
	return Result{
		SendKey:     send.UnsafeKey(),
		RecvKey:     recv.UnsafeKey(),
		RemoteIndex: remoteIndex,
		Hash:        [crypto.HashSize]byte(s.ChannelBinding()),
	}
}
