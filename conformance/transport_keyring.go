package conformance

import (
	"errors"
	"slices"
	"time"

	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wire"
)

type keyringAnswer struct {
	Packet    *hexAnswer `json:"packet,omitempty"`
	Plaintext *hexAnswer `json:"plaintext,omitempty"`
	Newest    *bool      `json:"newest,omitempty"`
	First     *bool      `json:"first,omitempty"`
	Dropped   []uint32   `json:"dropped"`
	Confirmed bool       `json:"confirmed"`
	Expired   bool       `json:"expired"`
	NearLimit bool       `json:"near_limit"`
	DueAt     msAnswer   `json:"due_at_ms"`
	Deadline  msAnswer   `json:"deadline_ms"`
}

// keyringScript is the state of a key_rotation case.
type keyringScript struct {
	keyring transport.Keyring
	profile transport.Config
	answer  keyringAnswer // of the present step
}

func startKeyring(c struct {
	Cipher cipherField
	Rekey  msInput `vector:"rekey_ms"`
	Expire msInput `vector:"expire_ms"`
}) (func(timedOperation) (keyringAnswer, error), error) {
	profile, err := c.Cipher.config()
	k := &keyringScript{profile: profile}
	k.keyring.Init(transport.KeyringConfig{
		RekeyAfterTime:  c.Rekey.duration(),
		ExpireAfterTime: c.Expire.duration(),
		Dropped:         func(index uint32) { k.answer.Dropped = append(k.answer.Dropped, index) },
	})
	return k.step, err
}

func (k *keyringScript) step(s timedOperation) (keyringAnswer, error) {
	k.answer = keyringAnswer{Dropped: []uint32{}}
	err := k.apply(s)
	state := k.keyring.State()
	slices.Sort(k.answer.Dropped)
	k.answer.Confirmed = state.Confirmed
	k.answer.Expired = state.Expired
	k.answer.NearLimit = state.NearLimit
	k.answer.DueAt = msAnswer(state.DueAt)
	k.answer.Deadline = msAnswer(k.keyring.Deadline())
	return k.answer, err
}

func (k *keyringScript) apply(s timedOperation) error {
	now := s.At.duration()
	switch s.Op {
	case "install":
		return withFields(s.Fields, func(f sessionFields) { k.keyring.Install(now, f.session(k.profile)) })
	case "stage":
		return withFields(s.Fields, func(f sessionFields) { k.keyring.Stage(f.session(k.profile)) })
	case "seal":
		return withFields(s.Fields, func(f sealStep) { k.answer.Packet = new(k.seal(now, f)) })
	case "open":
		return k.open(now, s.Fields)
	case "confirm":
		return k.confirm(now, s.Fields)
	case "request":
		k.keyring.Use(now, true)
	case "expire":
		k.keyring.Expire(now)
	case "clear":
		k.keyring.Clear()
	default:
		return unknownOperation(s.Op)
	}
	return nil
}

// seal returns nil if the keyring refuses.
func (k *keyringScript) seal(now time.Duration, f sealStep) hexAnswer {
	index, counter, err := k.keyring.Header()
	if err != nil {
		return nil
	}
	packet := make([]byte, wire.HeaderSize, wire.HeaderSize+len(f.Plaintext)+wire.TagSize)
	wire.Header{Type: f.Type, Receiver: index, Counter: counter}.Put(packet)
	sealed, _ := k.keyring.Seal(now, append(packet, f.Plaintext...), wire.HeaderSize)
	return sealed
}

func (k *keyringScript) open(now time.Duration, fields object) error {
	f, err := decode[struct {
		Packet []byte `vector:"packet"`
	}](fields)
	if err != nil {
		return err
	}
	header, err := wire.ParseHeader(f.Packet)
	if err != nil {
		return at("packet", err)
	}
	k.answer.Plaintext = new(hexAnswer)
	opened, refusal := k.keyring.Open(now, f.Packet, wire.HeaderSize, header.Receiver, header.Counter)
	if refusal == nil {
		*k.answer.Plaintext = append(hexAnswer{}, opened.Plaintext...)
		k.answer.Newest = &opened.Newest
	}
	return nil
}

func (k *keyringScript) confirm(now time.Duration, fields object) error {
	f, err := decode[struct {
		Local  uint32  `vector:"local_index"`
		Retain msInput `vector:"retain_ms"`
	}](fields)
	if err != nil {
		return err
	}
	session := k.keyring.Find(f.Local)
	if session == nil {
		return at("local_index", errors.New("no session receives under it"))
	}
	k.answer.First = new(k.keyring.Confirm(now, session, f.Retain.duration()))
	return nil
}
