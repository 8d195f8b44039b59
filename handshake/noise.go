package handshake

import (
	"io"

	"github.com/flynn/noise"

	"github.com/wiresocket-go/stack/crypto"
)

// topBit, in a public key's last byte, is ignored by X25519 (RFC 7748 §5).
const topBit = 0x80

// keyring is the noise.DHFunc of one handshake. The stock one takes private
// keys as bytes and recomputes the public key in every DH, which doubles the
// cost. This one keeps the keys and gives flynn/noise only handles to them.
type keyring struct {
	static, ephemeral crypto.PrivateKey
	mark              bool // set the top bit of the ephemeral public key
}

const (
	staticHandle = iota
	ephemeralHandle
)

func (k *keyring) GenerateKeypair(rand io.Reader) (noise.DHKey, error) {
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

func (k *keyring) DH(handle, public []byte) ([]byte, error) {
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

func (*keyring) DHLen() int     { return crypto.KeySize }
func (*keyring) DHName() string { return "25519" }

// start begins Noise IK. The side that knows its peer is the initiator.
func (k *keyring) start(peer, prologue []byte, rand io.Reader) (*noise.HandshakeState, error) {
	if prologue == nil {
		prologue = []byte(Prologue)
	}
	public := k.static.Public()
	return noise.NewHandshakeState(noise.Config{
		CipherSuite:   noise.NewCipherSuite(k, noise.CipherChaChaPoly, kdfHashFunc{}),
		Pattern:       noise.HandshakeIK,
		Initiator:     peer != nil,
		Prologue:      prologue,
		StaticKeypair: noise.DHKey{Private: []byte{staticHandle}, Public: public[:]},
		PeerStatic:    peer,
		Random:        rand,
	})
}
