package live

import (
	"bytes"
	"fmt"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/wire"
)

// describe names a datagram by numbers alone, so that a peer writes nothing into a report.
func describe(packet []byte) string {
	if len(packet) == 0 {
		return "an empty datagram"
	}
	return fmt.Sprintf("%d bytes of type %d", len(packet), packet[0])
}

func is(typ wire.Type, packet []byte) bool {
	got, err := wire.Classify(packet)
	return err == nil && got == typ
}

func isZero(b []byte) bool { return bytes.Count(b, []byte{0}) == len(b) }

func reserved(packet []byte) []byte { return packet[1:4] }

// flipped returns a copy of packet with one bit of byte i changed.
func flipped(packet []byte, i int) []byte {
	packet = bytes.Clone(packet)
	packet[i] ^= 1
	return packet
}

// withMAC1 returns a copy of an init or a response whose MAC1 suits its body (§2.4).
func withMAC1(packet []byte, receiver crypto.PublicKey) []byte {
	packet = bytes.Clone(packet)
	at := len(packet) - 2*wire.MACSize
	mac := crypto.MAC1(receiver, packet[:at])
	copy(packet[at:], mac[:])
	return packet
}

// forge puts a header in front of bytes that no key has sealed.
func forge(h wire.Header, body []byte) []byte {
	packet := make([]byte, wire.HeaderSize)
	h.Put(packet)
	return append(packet, body...)
}
