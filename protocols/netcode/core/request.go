package core

import "github.com/wiresocket-go/stack/crypto"

// A request holds the token's 24-byte nonce where the standard shows an 8-byte
// sequence number, which makes it 1078 bytes.
const (
	boundSize   = len(version) + 8 + 8
	requestSize = 1 + boundSize + crypto.XNonceSize + privateSize
)

// AppendRequest appends the connection request packet for t.
func (t *Token) AppendRequest(b []byte) []byte {
	b = t.appendBound(append(b, byte(typeRequest)))
	return append(append(b, t.Nonce[:]...), t.Private[:]...)
}

// OpenRequest makes those checks of "Processing Connection Requests" that need no
// server, at the given Unix second, and returns the request's private token.
// It may overwrite the sealed token, all but its tag.
func OpenRequest(packet []byte, key crypto.Key, protocolID, unix uint64) (*PrivateToken, error) {
	if len(packet) != requestSize {
		return nil, errSize
	}
	r := reader(packet)
	if PacketType(r.take(1)[0]) != typeRequest {
		return nil, errType
	}
	bound := r[:boundSize]
	if string(r.take(len(version))) != version || r.uint64() != protocolID {
		return nil, errProtocol
	}
	if r.uint64() <= unix {
		return nil, ErrTokenExpired
	}
	nonce := [crypto.XNonceSize]byte(r.take(crypto.XNonceSize))
	r, err := crypto.OpenX(r[:0], key, nonce, r, bound)
	if err != nil {
		return nil, errForged
	}
	private := &PrivateToken{ClientID: r.uint64()}
	if err := private.read(&r); err != nil {
		return nil, err
	}
	r.fill(private.UserData[:])
	return private, nil
}

// tokenID names a token by what a request that has been opened says of it.
type tokenID struct {
	tag     [crypto.TagSize]byte
	expires uint64
}

func tokenOf(request []byte) tokenID {
	return tokenID{[crypto.TagSize]byte(request[requestSize-crypto.TagSize:]), le.Uint64(request[1+boundSize-8:])}
}
