package conformance

import (
	"bytes"
	"cmp"
	"errors"
	"time"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/handshake"
)

var cryptoKinds = map[string]check{
	"hash":          kind(checkHash),
	"mac":           kind(checkMAC),
	"kdf":           kind(checkKDF),
	"initial_state": kind(checkInitialState),
	"x25519":        kind(checkX25519),
	"aead_nonce":    kind(checkAEAD),
	"mac1":          kind(checkMAC1),
	"mac2":          kind(checkMAC2),
	"tai64n":        kind(checkTimestamp),

	"aead_open":  answerCheck(answerAEADOpen),
	"key_text":   answerCheck(answerKeyText),
	"public_key": answerCheck(answerPublicKey),
}

func equalKeys(name string, got, want [32]byte) error { return equalBytes(name, got[:], want[:]) }

func privateKey(raw [crypto.KeySize]byte) (crypto.PrivateKey, error) {
	return crypto.GenerateKey(bytes.NewReader(raw[:]))
}

func checkHash(c struct {
	Data []byte   `vector:"data"`
	Hash [32]byte `vector:"hash"`
}) error {
	return equalKeys("hash", crypto.Hash(c.Data), c.Hash)
}

func checkMAC(c struct {
	Key  crypto.Key `vector:"key"`
	Data []byte     `vector:"data"`
	MAC  [32]byte   `vector:"mac"`
}) error {
	return equalKeys("mac", crypto.MAC(c.Key, c.Data), c.MAC)
}

func checkKDF(c struct {
	Chain   crypto.Key `vector:"ck"`
	Input   []byte     `vector:"input"`
	Outputs [][32]byte `vector:"outputs"`
}) error {
	got := make([][32]byte, len(c.Outputs))
	switch len(got) {
	case 2:
		got[0], got[1] = crypto.KDF2(c.Chain, c.Input)
	case 3:
		got[0], got[1], got[2] = crypto.KDF3(c.Chain, c.Input)
	default:
		return at("outputs", errors.New("want 2 or 3 keys"))
	}
	return equalLists("outputs", got, c.Outputs, equalKeys)
}

func checkInitialState(c struct {
	Responder  crypto.PublicKey `vector:"responder_public"`
	Chain      [32]byte         `vector:"initial_ck"`
	Hash       [32]byte         `vector:"initial_h"`
	Premessage [32]byte         `vector:"h_after_premessage"`
}) error {
	chain := crypto.Hash([]byte(handshake.ProtocolName))
	hash := crypto.Hash(chain[:], []byte(handshake.Prologue))
	return cmp.Or(
		equalKeys("initial_ck", chain, c.Chain),
		equalKeys("initial_h", hash, c.Hash),
		equalKeys("h_after_premessage", crypto.Hash(hash[:], c.Responder[:]), c.Premessage),
	)
}

func checkX25519(c struct {
	Private [32]byte         `vector:"private"`
	Peer    crypto.PublicKey `vector:"peer_public"`
	Public  crypto.PublicKey `vector:"public"`
	Valid   bool             `vector:"valid"`
	Shared  *[32]byte        `vector:"shared"`
}) error {
	key, err := privateKey(c.Private)
	if err != nil {
		return err
	}
	shared, refusal := key.DH(c.Peer)
	err = cmp.Or(
		equalKeys("public", key.Public(), c.Public),
		verdict("valid", refusal, c.Valid),
		equal("valid", !c.Peer.IsLowOrder(), c.Valid),
	)
	if err != nil || !c.Valid {
		return err
	}
	if c.Shared == nil {
		return missing("shared")
	}
	return equalKeys("shared", shared, *c.Shared)
}

func checkAEAD(c struct {
	Counter   uint64       `vector:"counter"`
	Key       crypto.Key   `vector:"key"`
	AD        []byte       `vector:"aad"`
	Plaintext []byte       `vector:"plaintext"`
	Nonce     crypto.Nonce `vector:"nonce"`
	Sealed    []byte       `vector:"sealed"`
}) error {
	aead, nonce := crypto.NewAEAD(crypto.ChaCha20Poly1305, c.Key), crypto.CounterNonce(c.Counter)
	opened, err := aead.Open(nil, c.Counter, c.Sealed, c.AD)
	return cmp.Or(
		equalBytes("nonce", nonce[:], c.Nonce[:]),
		equalBytes("sealed", aead.Seal(nil, c.Counter, c.Plaintext, c.AD), c.Sealed),
		equalBytes("sealed", aead.SealNonce(nil, c.Nonce, c.Plaintext, c.AD), c.Sealed),
		at("sealed", err),
		equalBytes("plaintext", opened, c.Plaintext),
	)
}

func checkMAC1(c struct {
	Receiver crypto.PublicKey `vector:"receiver_public"`
	Body     []byte           `vector:"body"`
	Key      crypto.Key       `vector:"mac1_key"`
	MAC1     [16]byte         `vector:"mac1"`
}) error {
	mac := crypto.MAC1(c.Receiver, c.Body)
	return cmp.Or(
		equalKeys("mac1_key", crypto.MAC1Key(c.Receiver), c.Key),
		equalBytes("mac1", mac[:], c.MAC1[:]),
		at("mac1", equal("accepted", crypto.NewMAC1Checker(c.Receiver).Check(c.Body, c.MAC1), true)),
	)
}

func checkMAC2(c struct {
	Cookie [16]byte `vector:"cookie"`
	Body   []byte   `vector:"body"`
	MAC2   [16]byte `vector:"mac2"`
}) error {
	mac := crypto.MAC2(c.Cookie, c.Body)
	return equalBytes("mac2", mac[:], c.MAC2[:])
}

// instant is a case's wall time.
type instant struct {
	Sec  int64  `vector:"unix_sec"`
	Nsec uint32 `vector:"nsec"`
}

func (i instant) time() time.Time { return time.Unix(i.Sec, int64(i.Nsec)) }

func checkTimestamp(c struct {
	At    instant
	Label crypto.Timestamp `vector:"tai64n"`
}) error {
	label := crypto.NewTimestamp(c.At.time())
	return cmp.Or(
		equalBytes("tai64n", label[:], c.Label[:]),
		equal("unix_sec", c.Label.Unix(), c.At.Sec),
		equal("nsec", c.Label.Nanoseconds(), c.At.Nsec),
		equal("tai64n", c.Label.Time().UTC(), c.At.time().UTC()),
	)
}
