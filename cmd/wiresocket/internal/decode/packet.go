package decode

import (
	"errors"
	"fmt"

	"github.com/wiresocket-go/stack/wire"
)

// sizeRules says how large a packet of each type is (§4).
var sizeRules = map[wire.Type]string{
	wire.TypeInit:        fmt.Sprint(wire.InitSize),
	wire.TypeResponse:    fmt.Sprintf("%d, or up to %d in the extended profile", wire.ResponseSize, wire.MaxResponseSize),
	wire.TypeCookieReply: fmt.Sprint(wire.CookieReplySize),
	wire.TypeData:        fmt.Sprintf("at least %d", minPacket),
	wire.TypeDisconnect:  fmt.Sprint(minPacket),
	wire.TypeKeepalive:   fmt.Sprint(minPacket),
	wire.TypeFragment:    fmt.Sprintf("at least %d", minPacket+wire.FragmentHeaderSize),
}

// describe fills in p from a packet's bytes, and returns what is wrong with it.
func (d *decoder) describe(p *Packet, s segment) error {
	if s.size == 0 {
		return errors.New("malformed: the datagram is empty")
	}
	if len(s.data) == 0 {
		return errCut(s)
	}
	typ := wire.Type(s.data[0])
	rule, known := sizeRules[typ]
	if !known {
		p.Fields = fields{data("data", s.data)}
		return fmt.Errorf("malformed: the first byte is %d, and packet types are 1 to 7", s.data[0])
	}
	p.Type = typ.String()
	if len(s.data) < s.size {
		p.Fields = cutHeader(typ, s)
		return errCut(s)
	}
	if _, err := wire.Classify(s.data); err != nil {
		return fmt.Errorf("malformed: it has %d bytes, and a %v has %s", s.size, typ, rule)
	}
	var err error
	if typ < wire.TypeData {
		p.Fields, err = handshakeFields(typ, s.data)
	} else {
		err = d.describeSealed(p, s.data)
	}
	if !startsLikePacket(s.data) {
		p.Fields = append(p.Fields, hexadecimal("reserved", s.data[1:4]))
	}
	return err
}

func errCut(s segment) error {
	return fmt.Errorf("only %d of its %d bytes are here: the snap length is too short, or IP fragmented it", len(s.data), s.size)
}

// cutHeader returns what can be told of a packet whose end is missing.
func cutHeader(typ wire.Type, s segment) fields {
	h, err := wire.ParseHeader(padded(s))
	if err != nil || typ < wire.TypeData || len(s.data) < wire.HeaderSize {
		return nil
	}
	return headerFields(h)
}

func headerFields(h wire.Header) fields {
	return fields{index("receiver", h.Receiver), number("counter", h.Counter)}
}

func handshakeFields(typ wire.Type, packet []byte) (fields, error) {
	switch typ {
	case wire.TypeInit:
		m, err := wire.ParseInit(packet)
		return fields{
			index("sender", m.Sender), hexadecimal("ephemeral", m.Ephemeral[:]),
			flag("offers_extended", m.Ephemeral[len(m.Ephemeral)-1]&0x80 != 0), flag("has_mac2", m.MAC2 != [wire.MACSize]byte{}),
		}, err
	case wire.TypeResponse:
		m, err := wire.ParseResponse(packet)
		return fields{
			index("sender", m.Sender), index("receiver", m.Receiver), hexadecimal("ephemeral", m.Ephemeral[:]),
			number("payload_size", len(packet)-wire.ResponseSize),
		}, err
	default:
		m, err := wire.ParseCookieReply(packet)
		return fields{index("receiver", m.Receiver), hexadecimal("nonce", m.Nonce[:])}, err
	}
}

func (d *decoder) describeSealed(p *Packet, packet []byte) error {
	h, err := wire.ParseHeader(packet)
	if err != nil {
		return err
	}
	p.Fields = headerFields(h)
	if d.Keys == nil {
		return nil
	}
	key, plaintext, err := d.Keys.open(h, packet)
	if err != nil {
		return err
	}
	p.Opened = true
	p.Fields = append(p.Fields, word("profile", key.profile()), flag("replayed", !key.isFresh(h.Counter)))
	switch h.Type {
	case wire.TypeData:
		return describeFrame(p, key, plaintext)
	case wire.TypeFragment:
		return d.fragments.describe(p, key, plaintext)
	default:
		return nil
	}
}
