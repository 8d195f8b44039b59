package conformance

import (
	"bytes"
	"cmp"
	"crypto/ed25519"
	"slices"

	"github.com/wiresocket-go/stack/crypto"
	iwp "github.com/wiresocket-go/stack/protocols/iwp/codec"
)

var iwpKinds = map[string]check{
	"primitives": kind(checkIWPPrimitives),
	"keys":       kind(checkIWPKeys),
	"obtain":     kind(checkIWPObtain),
	"data":       kind(checkIWPData),
}

func checkIWPPrimitives(c struct {
	Key        crypto.Key `vector:"key"`
	Message    []byte     `vector:"message"`
	Hash       []byte     `vector:"hash"`
	MAC        []byte     `vector:"mac"`
	Nonce      iwp.Nonce  `vector:"nonce"`
	Plaintext  []byte     `vector:"plaintext"`
	Ciphertext []byte     `vector:"ciphertext"`
}) error {
	hash, mac := iwp.Hash(c.Message), iwp.MAC(c.Message, c.Key)
	iwp.XOR(c.Key, c.Plaintext, c.Nonce)
	return cmp.Or(equalBytes("hash", hash[:], c.Hash), equalBytes("mac", mac[:], c.MAC), equalBytes("ciphertext", c.Plaintext, c.Ciphertext))
}

// checkIWPKeys derives each value once as the initiator and once as the recipient.
func checkIWPKeys(c struct {
	SeedA      [32]byte   `vector:"a_seed"`
	SeedB      [32]byte   `vector:"b_seed"`
	SecretA    [32]byte   `vector:"a_ephemeral_secret"`
	SecretB    [32]byte   `vector:"b_ephemeral_secret"`
	Flow       iwp.FlowID `vector:"flow_id"`
	NetID      iwp.NetID  `vector:"netid"`
	Nonce      [32]byte   `vector:"exchange_nonce"`
	Password   string     `vector:"password"`
	A          []byte     `vector:"a_identity"`
	B          []byte     `vector:"b_identity"`
	Exchanged  []byte     `vector:"exchanged"`
	AB         []byte     `vector:"key_ab"`
	BA         []byte     `vector:"key_ba"`
	Credential []byte     `vector:"credential"`
}) error {
	a, b := ed25519.NewKeyFromSeed(c.SeedA[:]), ed25519.NewKeyFromSeed(c.SeedB[:])
	secretA, errA := crypto.GenerateKey(bytes.NewReader(c.SecretA[:]))
	secretB, errB := crypto.GenerateKey(bytes.NewReader(c.SecretB[:]))
	t := iwp.Transcript{
		NetID: c.NetID, Flow: c.Flow, A: iwp.IdentityOf(a), B: iwp.IdentityOf(b),
		EphemeralA: secretA.Public(), EphemeralB: secretB.Public(),
	}
	side := func(key ed25519.PrivateKey, secret crypto.PrivateKey, peer iwp.Identity) error {
		exchanged, exchangeErr := iwp.Exchange(t.EphemeralA, t.EphemeralB, secret, c.Nonce)
		ab, ba, keysErr := t.Keys(secret)
		credential, err := iwp.Credential(key, peer, c.Flow, c.Password)
		return cmp.Or(exchangeErr, keysErr, err,
			equalBytes("exchanged", exchanged[:], c.Exchanged), equalBytes("credential", credential[:], c.Credential),
			equalBytes("key_ab", ab[:], c.AB), equalBytes("key_ba", ba[:], c.BA))
	}
	return cmp.Or(errA, errB, equalBytes("a_identity", t.A[:], c.A), equalBytes("b_identity", t.B[:], c.B),
		side(a, secretA, t.B), side(b, secretB, t.A))
}

func checkIWPObtain(c struct {
	Seed           [32]byte     `vector:"seed"`
	NetID          iwp.NetID    `vector:"netid"`
	Time           int64        `vector:"time"`
	Receiver       iwp.Identity `vector:"receiver"`
	Nonce          [16]byte     `vector:"nonce"`
	Hash           []byte       `vector:"packet_hash"`
	ObfuscatedHash []byte       `vector:"obfuscated_hash"`
}) error {
	key, obfuscator := ed25519.NewKeyFromSeed(c.Seed[:]), iwp.NewObfuscator(c.Receiver)
	want := iwp.Handshake{Command: iwp.Obtain, NetID: c.NetID, Time: c.Time, Sender: iwp.IdentityOf(key)}
	packet := want.Sign(key)
	datagram, wrapErr := obfuscator.Wrap(nil, packet, bytes.NewReader(c.Nonce[:]))
	hash, obfuscatedHash := iwp.Hash(packet), iwp.Hash(datagram)
	unwrapped, _, unwrapErr := obfuscator.Unwrap(datagram)
	got, err := iwp.ParseHandshake(unwrapped)
	return cmp.Or(at("nonce", wrapErr), unwrapErr, err,
		equalBytes("packet_hash", hash[:], c.Hash), equalBytes("obfuscated_hash", obfuscatedHash[:], c.ObfuscatedHash),
		equal("fields", got, want), equal("signed", iwp.Verify(unwrapped, want.Sender), true))
}

func checkIWPData(c struct {
	Key        crypto.Key `vector:"key"`
	Flow       iwp.FlowID `vector:"flow_id"`
	Random     [16]byte   `vector:"random"`
	Counter    uint64     `vector:"counter"`
	Inner      []byte     `vector:"inner"`
	Ciphertext []byte     `vector:"ciphertext"`
	MAC        [32]byte   `vector:"mac"`
}) error {
	cipher, want := iwp.NewCipher(c.Key), iwp.DataHeader{Flow: c.Flow, Random: c.Random, Counter: c.Counter}
	sealed := cipher.Seal(nil, want, c.Inner)
	body := len(sealed) - len(c.MAC)
	packet := slices.Concat(sealed[:iwp.DataHeaderSize], c.Ciphertext, c.MAC[:])
	got, err := iwp.ParseDataHeader(packet)
	inner, _ := cipher.Open(packet)
	return cmp.Or(
		equalBytes("ciphertext", sealed[iwp.DataHeaderSize:body], c.Ciphertext), equalBytes("mac", sealed[body:], c.MAC[:]),
		err, equal("header", got, want), equalBytes("inner", inner, c.Inner))
}
