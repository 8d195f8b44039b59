package handshake

import (
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/wire"
)

// Noise's messages start after the type and the indices (§4.1, §4.2).
const (
	initNoiseOffset     = 8
	responseNoiseOffset = 12
)

func isInit(packet []byte) bool {
	t, err := wire.Classify(packet)
	return err == nil && t == wire.TypeInit
}

// appendMACs ends a packet with its MAC1 and an empty MAC2.
func appendMACs(body []byte, receiver crypto.PublicKey) []byte {
	mac1 := crypto.MAC1(receiver, body)
	var mac2 [wire.MACSize]byte
	return append(append(body, mac1[:]...), mac2[:]...)
}

// initMessage is the part of an init that only its maker can produce. Anyone
// who knows the responder's public key can change the rest.
type initMessage [wire.InitMAC1Offset - initNoiseOffset]byte
