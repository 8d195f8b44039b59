package codec

import (
	"fmt"
	"io"
)

// ObfuscationSize is what obfuscation adds to a message: a nonce in front.
const ObfuscationSize = 16

// An Obfuscator disguises the datagrams to one receiver. Anyone who knows that
// receiver's identity can undo it. It is safe for concurrent use.
type Obfuscator struct{ stream stream }

// NewObfuscator returns the Obfuscator for datagrams that receiver receives.
func NewObfuscator(receiver Identity) *Obfuscator { return &Obfuscator{newStream(Hash(receiver[:]))} }

// Wrap appends the obfuscated p to dst, with a nonce from rand. The message may
// already lie in its place there, [ObfuscationSize] bytes past the end.
func (o *Obfuscator) Wrap(dst, p []byte, rand io.Reader) ([]byte, error) {
	start := len(dst)
	var blank [ObfuscationSize]byte
	dst = append(append(dst, blank[:]...), p...)
	for nonce := dst[start:][:ObfuscationSize]; ; {
		if _, err := io.ReadFull(rand, nonce); err != nil {
			return nil, fmt.Errorf("drawing a nonce: %w", err)
		}
		if nonce[1] != reserved { // or it might parse as clear
			o.crypt(dst[start:])
			return dst, nil
		}
	}
}

// Unwrap returns the well-formed outer message in a datagram, which it first takes
// for clear and then deobfuscates in place.
func (o *Obfuscator) Unwrap(datagram []byte) (p []byte, obfuscated bool, err error) {
	if wellFormed(datagram) {
		return datagram, false, nil
	}
	if len(datagram) < ObfuscationSize+minDataSize || len(datagram) > MaxDatagram {
		return nil, false, ErrMalformed
	}
	o.crypt(datagram)
	p = datagram[ObfuscationSize:]
	if !wellFormed(p) {
		return nil, false, ErrMalformed
	}
	return p, true, nil
}

func (o *Obfuscator) crypt(datagram []byte) {
	var seed [ObfuscationSize + len(o.stream.key)]byte
	copy(seed[:ObfuscationSize], datagram)
	copy(seed[ObfuscationSize:], o.stream.key[:])
	nonce := Hash(seed[:])
	o.stream.xor(datagram[ObfuscationSize:], Nonce(nonce[:]))
}
