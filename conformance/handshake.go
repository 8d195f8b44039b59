package conformance

import (
	"bytes"
	"cmp"
	"net/netip"
	"slices"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/wire"
)

// A case's ephemeral keys, secrets and nonces are passed to the layer as its source of
// randomness.

var handshakeKinds = map[string]check{
	"handshake":            kind(checkHandshake),
	"handshake_init":       kind(checkInit),
	"handshake_resp":       kind(checkResponse),
	"cookie":               kind(checkCookie),
	"cookie_reply_invalid": kind(checkInvalidCookieReply),
	"mac2_check":           kind(checkMAC2Verdict),
	"profile_handshake":    kind(checkProfileHandshake),

	"profile_handshake_psk": kind(checkPresharedHandshake),
	"profile_mix":           kind(checkMix),

	"cookie_rotation":   stepsCheck(startGate),
	"handshake_dial":    stepsCheck(startDial),
	"handshake_respond": answerCheck(answerRespond),
	"init_memory":       stepsCheck(startInitMemory),
}

type initiatorFields struct {
	Static    [32]byte         `vector:"initiator_static_private"`
	Ephemeral [32]byte         `vector:"initiator_ephemeral_private"`
	Index     uint32           `vector:"initiator_index"`
	Responder crypto.PublicKey `vector:"responder_static_public"`
	At        instant
}

func (f initiatorFields) start(mark bool, psk crypto.PresharedKey) (*handshake.Initiator, error) {
	key, err := privateKey(f.Static)
	if err != nil {
		return nil, err
	}
	return handshake.NewInitiator(handshake.InitiatorConfig{
		Key:          key,
		Peer:         f.Responder,
		Index:        f.Index,
		Timestamp:    crypto.NewTimestamp(f.At.time()),
		Mark:         mark,
		PresharedKey: psk,
		Rand:         bytes.NewReader(f.Ephemeral[:]),
	})
}

func newResponder(static [32]byte, ephemeral []byte, psk crypto.PresharedKey) (*handshake.Responder, error) {
	key, err := privateKey(static)
	if err != nil {
		return nil, err
	}
	return handshake.NewResponder(handshake.ResponderConfig{Key: key, PresharedKey: psk, Rand: bytes.NewReader(ephemeral)})
}

// outcome is what the initiator ends up with.
type outcome struct {
	Index uint32     `vector:"responder_index"`
	Send  crypto.Key `vector:"initiator_send_key"`
	Recv  crypto.Key `vector:"initiator_recv_key"`
}

func (want outcome) compare(got handshake.Result) error {
	return cmp.Or(
		equal("responder_index", got.RemoteIndex, want.Index),
		equalKeys("initiator_send_key", got.SendKey, want.Send),
		equalKeys("initiator_recv_key", got.RecvKey, want.Recv),
	)
}

type handshakeCase struct {
	Initiator initiatorFields
	Static    [32]byte         `vector:"responder_static_private"`
	Ephemeral [32]byte         `vector:"responder_ephemeral_private"`
	Init      []byte           `vector:"init"`
	Response  []byte           `vector:"resp"`
	Peer      crypto.PublicKey `vector:"initiator_static_public"`
	Outcome   outcome
}

func checkHandshake(c handshakeCase) error { return c.run(nil, nil) }

// negotiation is what the extended profile adds to a handshake.
type negotiation struct {
	Params    params `vector:"params"`
	OffersAES bool   `vector:"offers_aes"`
}

func checkProfileHandshake(c struct {
	Handshake handshakeCase
	Profile   negotiation
}) error {
	return c.Handshake.run(&c.Profile, nil)
}

// preshared is what a pre-shared key adds to a case.
type preshared struct {
	Key  crypto.Key            `vector:"preshared_key"`
	Hash [crypto.HashSize]byte `vector:"hash"`
}

func checkPresharedHandshake(c struct {
	Handshake handshakeCase
	Profile   negotiation
	Preshared preshared
}) error {
	return c.Handshake.run(&c.Profile, &c.Preshared)
}

// run plays both sides: in plain v1 if profile is nil, and without a pre-shared key if shared is.
func (c handshakeCase) run(profile *negotiation, shared *preshared) error {
	var psk crypto.PresharedKey
	if shared != nil {
		psk = crypto.NewPresharedKey(shared.Key)
	}
	initiator, err := c.Initiator.start(profile != nil, psk)
	if err != nil {
		return err
	}
	responder, err := newResponder(c.Static, c.Ephemeral[:], psk)
	if err != nil {
		return err
	}
	pending, err := responder.ConsumeInit(c.Init, c.Initiator.At.time())
	if err := cmp.Or(equalBytes("init", initiator.Init(), c.Init), at("init", err)); err != nil {
		return err
	}
	var payload []byte
	if profile != nil {
		if err := equal("offers_aes", pending.Timestamp.Nanoseconds()&wire.OfferAES != 0, profile.OffersAES); err != nil {
			return err
		}
		payload = (*wire.Params)(&profile.Params).Append(nil)
	}
	response, atResponder, err := pending.Respond(c.Outcome.Index, payload)
	if err != nil {
		return err
	}
	atInitiator, err := initiator.ConsumeResponse(c.Response)
	var wrongHash error
	if shared != nil {
		wrongHash = cmp.Or(equalBytes("hash", atInitiator.Hash[:], shared.Hash[:]), equalBytes("hash", atResponder.Hash[:], shared.Hash[:]))
	}
	return cmp.Or(
		equalKeys("initiator_static_public", pending.Peer, c.Peer),
		equalBytes("resp", response, c.Response),
		at("resp", err),
		at("init", equal("marked", pending.Marked, profile != nil)),
		equalBytes("params", atInitiator.Payload, payload),
		c.Outcome.compare(atInitiator),
		equal("initiator_index", atResponder.RemoteIndex, c.Initiator.Index),
		equalKeys("initiator_send_key", atResponder.RecvKey, c.Outcome.Send),
		equalKeys("initiator_recv_key", atResponder.SendKey, c.Outcome.Recv),
		wrongHash,
	)
}

func checkInit(c struct {
	Static [32]byte          `vector:"responder_static_private"`
	Sec    int64             `vector:"now_unix_sec"`
	Nsec   uint32            `vector:"now_nsec"`
	Init   []byte            `vector:"init"`
	Valid  bool              `vector:"valid"`
	Peer   *crypto.PublicKey `vector:"initiator_static_public"`
}) error {
	responder, err := newResponder(c.Static, nil, crypto.PresharedKey{})
	if err != nil {
		return err
	}
	pending, refusal := responder.ConsumeInit(c.Init, instant{c.Sec, c.Nsec}.time())
	if err := verdict("valid", refusal, c.Valid); err != nil || !c.Valid {
		return err
	}
	if c.Peer == nil {
		return missing("initiator_static_public")
	}
	return equalKeys("initiator_static_public", pending.Peer, *c.Peer)
}

func checkResponse(c struct {
	Initiator initiatorFields
	Response  []byte `vector:"resp"`
	Valid     bool   `vector:"valid"`
	All       object
}) error {
	initiator, err := c.Initiator.start(false, crypto.PresharedKey{})
	if err != nil {
		return err
	}
	result, refusal := initiator.ConsumeResponse(c.Response)
	if err := verdict("valid", refusal, c.Valid); err != nil || !c.Valid {
		return err
	}
	want, err := decode[outcome](c.All)
	return cmp.Or(err, want.compare(result))
}

type gateFields struct {
	Secret [32]byte            `vector:"secret"`
	Server crypto.PublicKey    `vector:"server_public"`
	Addr   string              `vector:"addr"`
	Init   [wire.InitSize]byte `vector:"init"`
}

// challenge makes a gate that uses the case's secret, and has it answer the case's init. It
// returns the cookie reply, and a function that checks MAC2 for the case's address.
func (f gateFields) challenge(nonce [crypto.XNonceSize]byte) (reply []byte, admits func(init []byte) bool, err error) {
	addrPort, err := netip.ParseAddrPort(f.Addr)
	if err != nil {
		return nil, nil, at("addr", err)
	}
	addr := handshake.AppendAddr(nil, addrPort)
	gate := handshake.NewGate(f.Server, bytes.NewReader(slices.Concat(f.Secret[:], nonce[:])))
	reply, err = gate.AppendCookieReply(nil, f.Init[:], addr, 0)
	return reply, func(init []byte) bool { return gate.CheckMAC2(init, addr, 0) }, at("init", err)
}

func checkCookie(c struct {
	Gate     gateFields
	Nonce    [crypto.XNonceSize]byte `vector:"nonce"`
	Cookie   handshake.Cookie        `vector:"cookie"`
	Reply    []byte                  `vector:"reply"`
	Retry    []byte                  `vector:"retry_init"`
	Retry116 []byte                  `vector:"retry_init_116"`
}) error {
	reply, admits, err := c.Gate.challenge(c.Nonce)
	if err != nil {
		return err
	}
	init := c.Gate.Init
	cookie, err := handshake.OpenCookieReply(init[:], c.Reply)
	retry := init
	cookie.Stamp(&retry)
	return cmp.Or(
		equalBytes("reply", reply, c.Reply),
		at("reply", err),
		equalBytes("cookie", cookie[:], c.Cookie[:]),
		equalBytes("retry_init", retry[:], c.Retry),
		at("retry_init", equal("accepted", admits(c.Retry), true)),
		// We never send a MAC2 that covers 116 bytes (§2.5), but must accept one.
		at("retry_init_116", equal("accepted", admits(c.Retry116), true)),
	)
}

func checkInvalidCookieReply(c struct {
	Init  []byte `vector:"init"`
	Reply []byte `vector:"reply"`
}) error {
	// A broken init would be refused too, and prove nothing about the reply.
	if _, err := wire.ParseInit(c.Init); err != nil {
		return at("init", err)
	}
	_, err := handshake.OpenCookieReply(c.Init, c.Reply)
	return rejected("reply", err)
}

func checkMAC2Verdict(c struct {
	Gate  gateFields
	Valid bool `vector:"valid"`
}) error {
	_, admits, err := c.Gate.challenge([crypto.XNonceSize]byte{})
	if err != nil {
		return err
	}
	return equal("valid", admits(c.Gate.Init[:]), c.Valid)
}
