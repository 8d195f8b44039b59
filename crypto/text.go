package crypto

import (
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"
)

// Lengths of a key's text forms.
const (
	hexLen    = 2 * KeySize
	base64Len = 43
	paddedLen = 44
)

// decodeKey reads any text form of a key. Its errors quote nothing of the text,
// even for a public key: people paste the private one by mistake.
func decodeKey(text string) ([KeySize]byte, error) {
	text = strings.TrimSpace(text)
	switch n := utf8.RuneCountInString(text); n {
	case 0:
		return [KeySize]byte{}, errors.New("it is empty")
	case hexLen:
		raw, err := hex.DecodeString(text)
		if err != nil {
			return [KeySize]byte{}, errors.New("it has the length of a hex key, but not only hex digits")
		}
		return [KeySize]byte(raw), nil
	case base64Len, paddedLen:
		enc := base64.RawStdEncoding
		if strings.ContainsAny(text, "-_") {
			enc = base64.RawURLEncoding
		}
		if n == paddedLen {
			enc = enc.WithPadding(base64.StdPadding)
		}
		raw, err := enc.Strict().DecodeString(text)
		if err != nil || len(raw) != KeySize {
			return [KeySize]byte{}, errors.New("it has the length of a base64 key, but is not the base64 of 32 bytes")
		}
		return [KeySize]byte(raw), nil
	default:
		return [KeySize]byte{}, fmt.Errorf("its length is %d, want %d or %d characters of base64 or %d of hex",
			n, base64Len, paddedLen, hexLen)
	}
}
