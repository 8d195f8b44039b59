package conformance

import (
	"crypto/ecdh"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"io/fs"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/crypto/blake2s"
	"golang.org/x/crypto/chacha20poly1305"
)

// These tests derive the vectors of the two key schedules again, step by step from the
// specification. They use no code of this stack, and no Noise library.

type hexField []byte

func (h *hexField) UnmarshalText(text []byte) (err error) {
	*h, err = hex.AppendDecode(nil, text)
	return err
}

func scheduleCases[T any](t *testing.T, name string) []T {
	text, err := fs.ReadFile(Vectors(), name)
	require.NoError(t, err)
	var file struct{ Cases []T }
	require.NoError(t, json.Unmarshal(text, &file))
	require.NotEmpty(t, file.Cases)
	return file.Cases
}

// primitives are the functions that the specification names.
type primitives struct{ t *testing.T }

func (primitives) hash(parts ...[]byte) []byte {
	sum := blake2s.Sum256(slices.Concat(parts...))
	return sum[:]
}

func (p primitives) mac(key []byte, parts ...[]byte) []byte {
	h, err := blake2s.New256(key)
	require.NoError(p.t, err)
	h.Write(slices.Concat(parts...))
	return h.Sum(nil)
}

func (p primitives) kdf(chain, input []byte) (first, second, third []byte) {
	key := p.mac(chain, input)
	first = p.mac(key, []byte{1})
	second = p.mac(key, first, []byte{2})
	return first, second, p.mac(key, second, []byte{3})
}

func (p primitives) dh(private, public []byte) []byte {
	ours, err := ecdh.X25519().NewPrivateKey(private)
	require.NoError(p.t, err)
	theirs, err := ecdh.X25519().NewPublicKey(public)
	require.NoError(p.t, err)
	shared, err := ours.ECDH(theirs)
	require.NoError(p.t, err)
	return shared
}

func (p primitives) public(private []byte) []byte {
	basePoint := [32]byte{9}
	return p.dh(private, basePoint[:])
}

// seal uses the nonce 0, since each key of the handshake seals one message.
func (p primitives) seal(key, plaintext, hash []byte) []byte {
	aead, err := chacha20poly1305.New(key)
	require.NoError(p.t, err)
	return aead.Seal(nil, make([]byte, chacha20poly1305.NonceSize), plaintext, hash)
}

func (p primitives) withMACs(receiver []byte, parts ...[]byte) []byte {
	body := slices.Concat(parts...)
	return slices.Concat(body, p.mac(p.hash([]byte("mac1----"), receiver), body)[:16], make([]byte, 16))
}

func littleEndian32(n uint32) []byte { return binary.LittleEndian.AppendUint32(nil, n) }

func TestThePresharedKeyVectorsFollowFromTheSpecification(t *testing.T) {
	p := primitives{t}
	for _, c := range scheduleCases[struct {
		Name            string
		PSK             hexField `json:"preshared_key"`
		ClientStatic    hexField `json:"initiator_static_private"`
		ClientEphemeral hexField `json:"initiator_ephemeral_private"`
		ClientIndex     uint32   `json:"initiator_index"`
		ServerStatic    hexField `json:"responder_static_private"`
		ServerEphemeral hexField `json:"responder_ephemeral_private"`
		ServerIndex     uint32   `json:"responder_index"`
		Seconds         uint64   `json:"unix_sec,string"`
		Flags           uint32   `json:"nsec"`
		Params          map[string]uint64
		Init, Resp      hexField
		Hash            hexField
		ClientKey       hexField `json:"initiator_send_key"`
		ServerKey       hexField `json:"initiator_recv_key"`
	}](t, "profile_handshake_psk.json") {
		client, server := p.public(c.ClientStatic), p.public(c.ServerStatic)
		chain := p.hash([]byte("Noise_IKpsk2_25519_ChaChaPoly_BLAKE2s"))
		h := p.hash(chain, []byte("wiresocket v1"))
		h = p.hash(h, server)

		// -> e, es, s, ss. With a pre-shared key, each e also enters the chain (Noise section 9.2).
		clientEphemeral := p.public(c.ClientEphemeral)
		clientEphemeral[31] |= 0x80
		h = p.hash(h, clientEphemeral)
		chain, _, _ = p.kdf(chain, clientEphemeral)
		chain, key, _ := p.kdf(chain, p.dh(c.ClientEphemeral, server))
		static := p.seal(key, client, h)
		h = p.hash(h, static)
		chain, key, _ = p.kdf(chain, p.dh(c.ClientStatic, server))
		timestamp := p.seal(key, binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(nil, 1<<62+c.Seconds), c.Flags), h)
		h = p.hash(h, timestamp)
		init := p.withMACs(server, littleEndian32(1), littleEndian32(c.ClientIndex), clientEphemeral, static, timestamp)

		var params []byte
		for i, name := range []string{"packet_size", "max_event_size", "timeout_ms", "resume_ms", "first_credit", "buffer", "cipher", "instance"} {
			if value := c.Params[name]; value != 0 {
				params = binary.AppendUvarint(append(params, byte(i+1)<<3), value)
			}
		}

		// <- e, ee, se, psk
		serverEphemeral := p.public(c.ServerEphemeral)
		h = p.hash(h, serverEphemeral)
		chain, _, _ = p.kdf(chain, serverEphemeral)
		chain, _, _ = p.kdf(chain, p.dh(c.ServerEphemeral, clientEphemeral))
		chain, _, _ = p.kdf(chain, p.dh(c.ServerEphemeral, client))
		chain, forHash, key := p.kdf(chain, c.PSK)
		h = p.hash(h, forHash)
		params = p.seal(key, params, h)
		h = p.hash(h, params)
		response := p.withMACs(client, littleEndian32(2), littleEndian32(c.ServerIndex), littleEndian32(c.ClientIndex), serverEphemeral, params)
		clientKey, serverKey, _ := p.kdf(chain, nil)

		assert.Equal(t, []hexField{c.Init, c.Resp, c.Hash, c.ClientKey, c.ServerKey}, []hexField{init, response, h, clientKey, serverKey}, c.Name)
	}
}

func TestTheMixVectorsFollowFromTheSpecification(t *testing.T) {
	p := primitives{t}
	for _, c := range scheduleCases[struct {
		Name           string
		Hash, Secret   hexField
		ClientKey      hexField `json:"client_key"`
		ServerKey      hexField `json:"server_key"`
		ClientShare    hexField `json:"client_share"`
		ServerShare    hexField `json:"server_share"`
		MixedHash      hexField `json:"mixed_hash"`
		MixedClientKey hexField `json:"mixed_client_key"`
		MixedServerKey hexField `json:"mixed_server_key"`
	}](t, "profile_mix.json") {
		h := p.hash([]byte("wiresocket additional exchange"), c.Hash,
			littleEndian32(uint32(len(c.ClientShare))), c.ClientShare, littleEndian32(uint32(len(c.ServerShare))), c.ServerShare)
		clientKey, serverKey, _ := p.kdf(h, slices.Concat(c.ClientKey, c.ServerKey, c.Secret))
		assert.Equal(t, []hexField{c.MixedHash, c.MixedClientKey, c.MixedServerKey}, []hexField{h, clientKey, serverKey}, c.Name)
	}
}
