package wire

import "encoding/binary"

// Offsets of an init's MACs. In a response too, they are the last 2*[MACSize] bytes.
const (
	InitMAC1Offset = InitSize - 2*MACSize
	InitMAC2Offset = InitSize - MACSize
)

// Init is a HandshakeInit packet (§4.1).
type Init struct {
	Sender             uint32 // the initiator's session index
	Ephemeral          [32]byte
	EncryptedStatic    [32 + TagSize]byte
	EncryptedTimestamp [12 + TagSize]byte
	MAC1, MAC2         [MACSize]byte
}

// ParseInit reads a HandshakeInit packet.
func ParseInit(packet []byte) (Init, error) {
	if err := expect(packet, TypeInit); err != nil {
		return Init{}, err
	}
	return Init{
		Sender:             binary.LittleEndian.Uint32(packet[4:]),
		Ephemeral:          [32]byte(packet[8:]),
		EncryptedStatic:    [48]byte(packet[40:]),
		EncryptedTimestamp: [28]byte(packet[88:]),
		MAC1:               [MACSize]byte(packet[InitMAC1Offset:]),
		MAC2:               [MACSize]byte(packet[InitMAC2Offset:]),
	}, nil
}

// Append appends the packet to dst.
func (m *Init) Append(dst []byte) []byte {
	dst = appendStart(dst, TypeInit, m.Sender)
	dst = append(dst, m.Ephemeral[:]...)
	dst = append(dst, m.EncryptedStatic[:]...)
	dst = append(dst, m.EncryptedTimestamp[:]...)
	dst = append(dst, m.MAC1[:]...)
	return append(dst, m.MAC2[:]...)
}

// Response is a HandshakeResp packet (§4.2).
type Response struct {
	Sender    uint32 // the responder's session index
	Receiver  uint32 // the init's Sender
	Ephemeral [32]byte
	// EncryptedPayload is §4.2's encrypted_nil: in v1, a tag alone. It may
	// also hold up to MaxResponseSize-ResponseSize bytes of payload.
	EncryptedPayload []byte
	MAC1, MAC2       [MACSize]byte
}

// ParseResponse reads a HandshakeResp packet. EncryptedPayload is a view of it.
func ParseResponse(packet []byte) (Response, error) {
	if err := expect(packet, TypeResponse); err != nil {
		return Response{}, err
	}
	macs := len(packet) - 2*MACSize
	return Response{
		Sender:           binary.LittleEndian.Uint32(packet[4:]),
		Receiver:         binary.LittleEndian.Uint32(packet[8:]),
		Ephemeral:        [32]byte(packet[12:]),
		EncryptedPayload: packet[44:macs:macs],
		MAC1:             [MACSize]byte(packet[macs:]),
		MAC2:             [MACSize]byte(packet[macs+MACSize:]),
	}, nil
}

// Append appends the packet to dst.
func (m *Response) Append(dst []byte) []byte {
	dst = appendStart(dst, TypeResponse, m.Sender)
	dst = binary.LittleEndian.AppendUint32(dst, m.Receiver)
	dst = append(dst, m.Ephemeral[:]...)
	dst = append(dst, m.EncryptedPayload...)
	dst = append(dst, m.MAC1[:]...)
	return append(dst, m.MAC2[:]...)
}

// CookieReply is a CookieReply packet (§4.3).
type CookieReply struct {
	Receiver        uint32 // the init's Sender
	Nonce           [24]byte
	EncryptedCookie [16 + TagSize]byte
}

// ParseCookieReply reads a CookieReply packet.
func ParseCookieReply(packet []byte) (CookieReply, error) {
	if err := expect(packet, TypeCookieReply); err != nil {
		return CookieReply{}, err
	}
	return CookieReply{
		Receiver:        binary.LittleEndian.Uint32(packet[4:]),
		Nonce:           [24]byte(packet[8:]),
		EncryptedCookie: [32]byte(packet[32:]),
	}, nil
}

// Append appends the packet to dst.
func (m *CookieReply) Append(dst []byte) []byte {
	dst = appendStart(dst, TypeCookieReply, m.Receiver)
	dst = append(dst, m.Nonce[:]...)
	return append(dst, m.EncryptedCookie[:]...)
}

func expect(packet []byte, want Type) error {
	t, err := Classify(packet)
	if err == nil && t != want {
		return errWrongType
	}
	return err
}

// appendStart appends how every packet starts: type, reserved bytes, an index.
func appendStart(dst []byte, t Type, index uint32) []byte {
	return binary.LittleEndian.AppendUint32(append(dst, byte(t), 0, 0, 0), index)
}
