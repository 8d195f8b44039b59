package decode

import (
	"bufio"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/wiresocket-go/stack/crypto"
)

const (
	labelPrefix = "WIRESOCKET_SESSION_"
	label       = labelPrefix + "1"
	// maxKeyLog bounds a key log, at over 300,000 sessions.
	maxKeyLog = 64 << 20
)

// A KeyLog holds the keys of sessions.
type KeyLog struct {
	byReceiver map[uint32][]*sessionKey // sessions may share an index
	seen       map[loggedKey]bool       // both ends may have logged a session
}

// A loggedKey is what a key log says of one direction of a session.
type loggedKey struct {
	receiver uint32
	secret   crypto.Key
	cipher   crypto.Cipher
	extended bool
}

// asUTF8 drops a byte order mark, and converts the UTF-16 that one announces.
func asUTF8(r io.Reader) io.Reader { return transform.NewReader(r, unicode.BOMOverride(transform.Nop)) }

// ReadKeyLog reads a key log. An error names a line, and never quotes it.
func ReadKeyLog(r io.Reader) (*KeyLog, error) {
	log := &KeyLog{byReceiver: map[uint32][]*sessionKey{}, seen: map[loggedKey]bool{}}
	limited := &io.LimitedReader{R: r, N: maxKeyLog + 1}
	lines := bufio.NewScanner(asUTF8(limited))
	for n := 1; lines.Scan(); n++ {
		if limited.N == 0 {
			return nil, fmt.Errorf("it is larger than %d MiB", maxKeyLog>>20)
		}
		for line := range strings.SplitSeq(lines.Text(), "\r") {
			if err := log.addLine(line); err != nil {
				return nil, fmt.Errorf("line %d: %w", n, err)
			}
		}
	}
	if errors.Is(lines.Err(), bufio.ErrTooLong) {
		return nil, errors.New("it has a line of over 64 KiB, so it is no key log")
	}
	if lines.Err() != nil {
		return nil, lines.Err()
	}
	if len(log.seen) == 0 {
		return nil, fmt.Errorf("it has no line that starts with %s", label)
	}
	return log, nil
}

func (l *KeyLog) addLine(line string) error {
	line, _, _ = strings.Cut(line, "#")
	words := strings.Fields(strings.ReplaceAll(line, "\ufeff", "")) // joined files have a mark each
	switch {
	case len(words) == 0 || !strings.HasPrefix(strings.ToUpper(words[0]), labelPrefix):
		return nil // another program's line
	case !strings.EqualFold(words[0], label):
		return fmt.Errorf("this version reads only %s", label)
	case len(words) != 7:
		return fmt.Errorf("it has %d words, and needs 7: %s PROFILE CIPHER INDEX KEY INDEX KEY", len(words), label)
	}
	first, err := parseKey(words[1], words[2], words[3], words[4])
	if err != nil {
		return err
	}
	second, err := parseKey(words[1], words[2], words[5], words[6])
	if err != nil {
		return err
	}
	a, b := &sessionKey{loggedKey: first}, &sessionKey{loggedKey: second}
	a.reverse = b
	b.reverse = a
	for _, key := range []*sessionKey{a, b} {
		if !l.seen[key.loggedKey] {
			l.seen[key.loggedKey] = true
			l.byReceiver[key.receiver] = append(l.byReceiver[key.receiver], key)
		}
	}
	return nil
}

func parseKey(profile, cipher, receiver, secret string) (key loggedKey, err error) {
	key.extended = strings.EqualFold(profile, "extended")
	if !key.extended && !strings.EqualFold(profile, "v1") {
		return key, errors.New("the profile is neither v1 nor extended")
	}
	if strings.EqualFold(cipher, crypto.AES256GCM.String()) {
		key.cipher = crypto.AES256GCM
	}
	if !strings.EqualFold(cipher, key.cipher.String()) {
		return key, fmt.Errorf("the cipher is neither %v nor %v", crypto.ChaCha20Poly1305, crypto.AES256GCM)
	}
	n, err := strconv.ParseUint(receiver, 16, 32)
	if err != nil || len(receiver) != 8 {
		return key, errors.New("an index is not 8 hex digits")
	}
	b, err := hex.DecodeString(secret)
	if err != nil || len(b) != crypto.KeySize {
		return key, errors.New("a key is not 64 hex digits")
	}
	key.receiver = uint32(n)
	key.secret = crypto.Key(b)
	return key, nil
}
