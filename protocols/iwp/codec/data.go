package codec

import (
	"crypto/subtle"
	"encoding/binary"
	"hash"

	"github.com/wiresocket-go/stack/crypto"
)

// DataHeaderSize is where the ciphertext begins in a D.
const DataHeaderSize = 2 + len(FlowID{}) + len(Nonce{})

const (
	macSize     = 32
	minDataSize = DataHeaderSize + 2 + macSize
)

// A DataHeader is the clear part of a D. The draft's nonce is all random; ours ends
// in a counter, so that replays can be told.
type DataHeader struct {
	Flow    FlowID
	Random  [16]byte
	Counter uint64
}

// ParseDataHeader reads the header of a D, which is not yet authenticated.
func ParseDataHeader(p []byte) (DataHeader, error) {
	if !wellFormed(p) || Command(p[0]) != Data {
		return DataHeader{}, ErrMalformed
	}
	return DataHeader{FlowID(p[2:]), [16]byte(p[18:]), binary.BigEndian.Uint64(p[34:])}, nil
}

// A Cipher seals and opens D messages under one key, without allocating. It has one
// user at a time.
type Cipher struct {
	stream stream
	mac    hash.Hash
	sum    [macSize]byte
}

// NewCipher returns the Cipher for key.
func NewCipher(key crypto.Key) *Cipher { return &Cipher{stream: newStream(key), mac: newMAC(key)} }

// Seal appends a D to dst. The inner message may already lie in its place there,
// [DataHeaderSize] bytes past the end.
func (c *Cipher) Seal(dst []byte, h DataHeader, inner []byte) []byte {
	start := len(dst)
	dst = append(append(dst, byte(Data), reserved), h.Flow[:]...)
	dst = binary.BigEndian.AppendUint64(append(dst, h.Random[:]...), h.Counter)
	dst = append(dst, inner...)
	c.crypt(dst[start:])
	return append(dst, c.authenticate(dst[start:])...)
}

// Open returns the inner message of a D, decrypted in place. If p was not sealed
// under this key it is left alone, so that another can be tried.
func (c *Cipher) Open(p []byte) (inner []byte, ok bool) {
	body := len(p) - macSize
	if len(p) < minDataSize || subtle.ConstantTimeCompare(c.authenticate(p[:body]), p[body:]) == 0 {
		return nil, false
	}
	c.crypt(p[:body])
	return p[DataHeaderSize:body], true
}

func (c *Cipher) crypt(body []byte) { c.stream.xor(body[DataHeaderSize:], Nonce(body[18:])) }

func (c *Cipher) authenticate(body []byte) []byte {
	c.mac.Reset()
	c.mac.Write(body)
	return c.mac.Sum(c.sum[:0])
}
