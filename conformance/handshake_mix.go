package conformance

import (
	"cmp"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/handshake"
)

// checkMix derives the keys that follow the post-quantum exchange, at both ends.
func checkMix(c struct {
	Hash           [crypto.HashSize]byte `vector:"hash"`
	ClientKey      crypto.Key            `vector:"client_key"`
	ServerKey      crypto.Key            `vector:"server_key"`
	ClientShare    []byte                `vector:"client_share"`
	ServerShare    []byte                `vector:"server_share"`
	Secret         []byte                `vector:"secret"`
	MixedHash      [crypto.HashSize]byte `vector:"mixed_hash"`
	MixedClientKey crypto.Key            `vector:"mixed_client_key"`
	MixedServerKey crypto.Key            `vector:"mixed_server_key"`
}) error {
	client := handshake.Result{SendKey: c.ClientKey, RecvKey: c.ServerKey, Hash: c.Hash}
	server := handshake.Result{SendKey: c.ServerKey, RecvKey: c.ClientKey, Hash: c.Hash}
	client = client.Mix(true, c.Secret, c.ClientShare, c.ServerShare)
	server = server.Mix(false, c.Secret, c.ClientShare, c.ServerShare)
	return cmp.Or(
		equalBytes("mixed_hash", client.Hash[:], c.MixedHash[:]),
		equalBytes("mixed_hash", server.Hash[:], c.MixedHash[:]),
		equalKeys("mixed_client_key", client.SendKey, c.MixedClientKey),
		equalKeys("mixed_client_key", server.RecvKey, c.MixedClientKey),
		equalKeys("mixed_server_key", client.RecvKey, c.MixedServerKey),
		equalKeys("mixed_server_key", server.SendKey, c.MixedServerKey),
	)
}
