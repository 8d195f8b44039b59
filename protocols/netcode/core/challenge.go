package core

import "github.com/wiresocket-go/stack/crypto"

const challengeSize = 300

// ChallengeToken is what a server has a client send back, to show that it can be
// reached at its address ("Challenge Token").
type ChallengeToken struct {
	ClientID uint64
	UserData [UserDataSize]byte
}

// Seal appends the 300 sealed bytes to dst. The key is for ChaCha20-Poly1305.
func (t *ChallengeToken) Seal(dst []byte, key *crypto.AEAD, sequence uint64) []byte {
	var plain [challengeSize - crypto.TagSize]byte
	le.PutUint64(plain[:], t.ClientID)
	copy(plain[8:], t.UserData[:])
	return key.Seal(dst, sequence, plain[:], nil)
}

// OpenChallengeToken undoes [ChallengeToken.Seal].
func OpenChallengeToken(sealed []byte, key *crypto.AEAD, sequence uint64) (ChallengeToken, error) {
	if len(sealed) != challengeSize {
		return ChallengeToken{}, errSize
	}
	plain, err := key.Open(nil, sequence, sealed, nil)
	if err != nil {
		return ChallengeToken{}, err
	}
	return ChallengeToken{le.Uint64(plain), [UserDataSize]byte(plain[8:])}, nil
}
