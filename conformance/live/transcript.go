package live

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/wire"
)

// Where the parts of an init and of a response begin (§4.1, §4.2).
const (
	initEphemeralOffset     = 8
	initStaticOffset        = 40
	initTimestampOffset     = 88
	responseEphemeralOffset = 12
)

func initEphemeral(init []byte) crypto.PublicKey {
	return crypto.PublicKey(init[initEphemeralOffset:])
}

func responseEphemeral(response []byte) crypto.PublicKey {
	return crypto.PublicKey(response[responseEphemeralOffset:])
}

// A keyPair may have a public key of low order, and then has no private key.
type keyPair struct {
	private crypto.PrivateKey
	public  crypto.PublicKey
}

func pairOf(key crypto.PrivateKey) keyPair { return keyPair{key, key.Public()} }

// dh returns zeros if either key is of low order, as X25519 does without the check of §2.
func (k keyPair) dh(peer crypto.PublicKey) [crypto.KeySize]byte {
	if k.public.IsLowOrder() || peer.IsLowOrder() {
		return [crypto.KeySize]byte{}
	}
	return must(k.private.DH(peer))
}

// A transcript is the symmetric state of §5.1. It makes the handshakes with low-order keys
// that package handshake refuses to make.
type transcript struct {
	chain, key crypto.Key
	hash       [crypto.HashSize]byte
}

func newTranscript(server crypto.PublicKey) *transcript {
	t := &transcript{chain: crypto.Hash([]byte("Noise_IK_25519_ChaChaPoly_BLAKE2s"))}
	t.hash = crypto.Hash(t.chain[:], []byte(handshake.Prologue))
	t.mixHash(server[:])
	return t
}

func (t *transcript) mixHash(data []byte) { t.hash = crypto.Hash(t.hash[:], data) }

func (t *transcript) mixKey(secret [crypto.KeySize]byte) {
	t.chain, t.key = crypto.KDF2(t.chain, secret[:])
}

// seal needs no counter, because each key of the handshake seals one message.
func (t *transcript) seal(plaintext []byte) []byte {
	sealed := crypto.NewAEAD(crypto.ChaCha20Poly1305, t.key).Seal(nil, 0, plaintext, t.hash[:])
	t.mixHash(sealed)
	return sealed
}

// writeInit follows §5.2.
func writeInit(index uint32, ephemeral, static keyPair, server crypto.PublicKey) []byte {
	t := newTranscript(server)
	t.mixHash(ephemeral.public[:])
	t.mixKey(ephemeral.dh(server))
	sealedStatic := t.seal(static.public[:])
	t.mixKey(static.dh(server))
	stamp := crypto.NewTimestamp(time.Now())
	header := binary.LittleEndian.AppendUint32([]byte{byte(wire.TypeInit), 0, 0, 0}, index)
	return withMAC1(slices.Concat(header, ephemeral.public[:], sealedStatic, t.seal(stamp[:]), make([]byte, 2*wire.MACSize)), server)
}

// afterInit returns the state that follows an authentic init. The secrets are es and ss of §5.3.
func afterInit(init []byte, server crypto.PublicKey, es, ss [crypto.KeySize]byte) *transcript {
	t := newTranscript(server)
	t.mixHash(init[initEphemeralOffset:initStaticOffset])
	t.mixKey(es)
	t.mixHash(init[initStaticOffset:initTimestampOffset])
	t.mixKey(ss)
	t.mixHash(init[initTimestampOffset:wire.InitMAC1Offset])
	return t
}

// writeResponse follows §5.4 and §5.6, and returns the responder's keys too.
func (t *transcript) writeResponse(index uint32, ephemeral keyPair, init []byte, client crypto.PublicKey) ([]byte, handshake.Result) {
	t.mixHash(ephemeral.public[:])
	t.mixKey(ephemeral.dh(initEphemeral(init)))
	t.mixKey(ephemeral.dh(client))
	keys := handshake.Result{RemoteIndex: binary.LittleEndian.Uint32(init[4:])}
	keys.RecvKey, keys.SendKey = crypto.KDF2(t.chain, nil)
	header := binary.LittleEndian.AppendUint32([]byte{byte(wire.TypeResponse), 0, 0, 0}, index)
	header = binary.LittleEndian.AppendUint32(header, keys.RemoteIndex)
	return withMAC1(slices.Concat(header, ephemeral.public[:], t.seal(nil), make([]byte, 2*wire.MACSize)), client), keys
}
