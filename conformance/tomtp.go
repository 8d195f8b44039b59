package conformance

import (
	"bytes"
	"cmp"
	"crypto/subtle"
	"errors"
	"slices"

	"github.com/wiresocket-go/stack/crypto"
	tomtp "github.com/wiresocket-go/stack/protocols/tomtp/codec"
)

var tomtpKinds = map[string]check{
	"seal":           kind(checkTomTPSeal),
	"payload":        kind(checkTomTPPayload),
	"payload_reject": kind(checkTomTPPayloadReject),
	"packet":         kind(checkTomTPPacket),
	"packet_reject":  kind(checkTomTPPacketReject),
}

func tomtpRole(field, name string) (tomtp.Role, error) {
	i := slices.Index([]string{tomtp.Initiator: "initiator", tomtp.Responder: "responder"}, name)
	if i < 0 {
		return 0, at(field, errors.New("want initiator or responder"))
	}
	return tomtp.Role(i), nil
}

func checkTomTPSeal(c struct {
	From      string       `vector:"from"`
	Key       crypto.Key   `vector:"key"`
	SN        uint64       `vector:"sn"`
	Header    []byte       `vector:"header"`
	Plaintext []byte       `vector:"plaintext"`
	Nonce     crypto.Nonce `vector:"nonce"`
	Mask      [6]byte      `vector:"sn_mask"`
	Packet    []byte       `vector:"packet"`
}) error {
	from, err := tomtpRole("from", c.From)
	if err != nil {
		return err
	}
	key := tomtp.NewKey(c.Key)
	packet, err := key.Seal(slices.Clone(c.Header), from, c.SN, c.Plaintext)
	if err != nil {
		return err
	}
	nonce, mask := tomtp.Nonce(from, c.SN), tomtp.Nonce(tomtp.Initiator, c.SN) // mask starts with the plain sequence number
	subtle.XORBytes(mask[:], mask[:len(c.Mask)], packet[len(c.Header):])
	sn, plaintext, err := key.Open(nil, from, c.Packet, len(c.Header))
	return cmp.Or(equalBytes("nonce", nonce[:], c.Nonce[:]), equalBytes("sn_mask", mask[:len(c.Mask)], c.Mask[:]),
		equalBytes("packet", packet, c.Packet), at("packet", err), equal("sn", sn, c.SN), equalBytes("plaintext", plaintext, c.Plaintext))
}

func checkTomTPPayload(c struct {
	From   string      `vector:"from"`
	Close  tomtp.Close `vector:"close"`
	Window uint64      `vector:"window"`
	Acks   []struct {
		Stream uint32 `vector:"stream_id"`
		Offset uint64 `vector:"offset"`
		Len    uint16 `vector:"len"`
	} `vector:"acks"`
	Stream  uint32 `vector:"stream_id"`
	Offset  uint64 `vector:"offset"`
	Data    []byte `vector:"data"`
	Encoded []byte `vector:"encoded"`
}) error {
	from, roleErr := tomtpRole("from", c.From)
	want := tomtp.Payload{From: from, Close: c.Close, Window: c.Window, Stream: c.Stream, Offset: c.Offset, Data: c.Data}
	for _, a := range c.Acks {
		want.Acks = append(want.Acks, tomtp.Ack(a))
	}
	encoded, err := want.Append(nil)
	var got tomtp.Payload
	if err := cmp.Or(roleErr, err, equalBytes("encoded", encoded, c.Encoded), at("encoded", got.Parse(c.Encoded))); err != nil {
		return err
	}
	return cmp.Or(equal("from", got.From, from), equal("close", got.Close, c.Close), equal("window", got.Window, c.Window),
		equalLists("acks", got.Acks, want.Acks, equal), equal("stream_id", got.Stream, c.Stream),
		equal("offset", got.Offset, c.Offset), equalBytes("data", got.Data, c.Data))
}

func checkTomTPPayloadReject(c struct {
	Encoded []byte `vector:"encoded"`
}) error {
	return rejected("encoded", new(tomtp.Payload).Parse(c.Encoded))
}

// tomtpConn is all that determines a connection's packets.
type tomtpConn struct {
	InitiatorID       crypto.Key `vector:"initiator_id_secret"`
	InitiatorEph      crypto.Key `vector:"initiator_eph_secret"`
	InitiatorRollover crypto.Key `vector:"initiator_rollover_secret"`
	ResponderID       crypto.Key `vector:"responder_id_secret"`
	ResponderEph      crypto.Key `vector:"responder_eph_secret"`
	ResponderRollover crypto.Key `vector:"responder_rollover_secret"`
	RandomID          []byte     `vector:"random_conn_id"`
}

func (c tomtpConn) secrets(role tomtp.Role) tomtp.Secrets {
	key := func(secret crypto.Key) crypto.PrivateKey {
		k, _ := crypto.GenerateKey(bytes.NewReader(secret[:])) // cannot fail, as the reader holds a whole key
		return k
	}
	if role == tomtp.Initiator {
		return tomtp.Secrets{Identity: key(c.InitiatorID), Ephemeral: key(c.InitiatorEph), Rollover: key(c.InitiatorRollover)}
	}
	return tomtp.Secrets{Identity: key(c.ResponderID), Ephemeral: key(c.ResponderEph), Rollover: key(c.ResponderRollover)}
}

// before runs the handshake up to where a packet of type t is next.
func (c tomtpConn) before(t tomtp.Type) (sides [2]*tomtp.Session, err error) {
	var random tomtp.ConnID
	var known crypto.PublicKey
	copy(random[:], c.RandomID)
	if t >= tomtp.InitWithCryptoS0 {
		known = c.secrets(tomtp.Responder).Identity.Public()
	}
	sides[tomtp.Initiator], err = tomtp.Initiate(c.secrets(tomtp.Initiator), known, random)
	if err != nil || t.IsS0() {
		return sides, err
	}
	for from := range tomtp.Role(2) {
		p := tomtp.Packet{Type: sides[from].InitType()}
		if p.Type == t {
			break
		}
		if p.Type != tomtp.InitHandshakeS0 {
			p.Payload = make([]byte, tomtp.Overhead(0))
		}
		packet, err := sides[from].Seal(nil, p)
		if err == nil {
			_, err = c.deliver(&sides, 1-from, packet)
		}
		if err != nil {
			return sides, err
		}
	}
	return sides, nil
}

func (c tomtpConn) deliver(sides *[2]*tomtp.Session, to tomtp.Role, packet []byte) (p tomtp.Packet, err error) {
	if sides[to] == nil {
		sides[to], p, err = tomtp.Respond(c.secrets(to), packet)
		return p, err
	}
	return sides[to].Open(nil, packet)
}

func checkTomTPPacket(c struct {
	Conn    tomtpConn
	Type    tomtp.Type   `vector:"type"`
	From    string       `vector:"from"`
	Rolled  bool         `vector:"rolled_over"`
	SN      uint64       `vector:"sn"`
	Payload []byte       `vector:"payload"`
	ID      tomtp.ConnID `vector:"conn_id"`
	Key     []byte       `vector:"key"`
	Packet  []byte       `vector:"packet"`
}) error {
	from, roleErr := tomtpRole("from", c.From)
	sides, err := c.Conn.before(c.Type)
	if err := cmp.Or(roleErr, err); err != nil {
		return err
	}
	if sides[from] == nil {
		return at("from", errors.New("only the initiator sends this type"))
	}
	packet, err := sides[from].Seal(nil, tomtp.Packet{Type: c.Type, Rolled: c.Rolled, SN: c.SN, Payload: c.Payload})
	if err := cmp.Or(err, equalBytes("packet", packet, c.Packet)); err != nil {
		return err
	}
	h, headerErr := tomtp.ParseHeader(c.Packet)
	got, err := c.Conn.deliver(&sides, 1-from, c.Packet)
	return cmp.Or(at("packet", cmp.Or(headerErr, err)), equal("type", got.Type, c.Type), equal("conn_id", h.ID, c.ID),
		equal("rolled_over", got.Rolled, c.Rolled), equal("sn", got.SN, c.SN), equalBytes("payload", got.Payload, c.Payload),
		at("key", tomtpSealedWith(c.Key, from, c.Type, packet)))
}

// tomtpSealedWith checks a key by opening the packet with it, since a session does not
// reveal its keys.
func tomtpSealedWith(key []byte, from tomtp.Role, t tomtp.Type, packet []byte) error {
	switch {
	case t == tomtp.InitHandshakeS0 && len(key) == 0:
		return nil
	case t == tomtp.InitHandshakeS0 || len(key) != crypto.KeySize:
		return errors.New("wrong length for this type")
	}
	_, _, err := tomtp.NewKey(crypto.Key(key)).Open(nil, from, packet, t.HeaderSize())
	return err
}

func checkTomTPPacketReject(c struct {
	Conn   tomtpConn
	To     *string `vector:"to"`
	From   *string `vector:"from"` // may replace "to", so that a valid case can be tried here
	Packet []byte  `vector:"packet"`
}) error {
	if c.To == nil && c.From == nil {
		return missing("to")
	}
	to, err := tomtpRole("to", *cmp.Or(c.To, c.From))
	if err != nil {
		return err
	}
	if c.To == nil {
		to = 1 - to
	}
	expected := tomtp.Data
	if len(c.Packet) > 1 {
		expected = min(expected, tomtp.Type(c.Packet[1]))
	}
	sides, err := c.Conn.before(expected)
	if err != nil {
		return err
	}
	_, err = c.Conn.deliver(&sides, to, c.Packet)
	return rejected("packet", err)
}
