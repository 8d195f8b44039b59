package wiresocket

import (
	"context"
	"errors"
	"io"
)

const maxAllowListSize = 32 << 20

// AllowList is a set of clients' keys for [ServerConfig]'s Authorize. An empty or
// nil list admits nobody. A list never changes, so it is safe for concurrent use.
type AllowList struct {
	keys map[PublicKey]struct{}
}

// NewAllowList returns the list that admits keys.
func NewAllowList(keys ...PublicKey) *AllowList {
	l := &AllowList{keys: make(map[PublicKey]struct{}, len(keys))}
	for _, key := range keys {
		l.keys[key.Canonical()] = struct{}{}
	}
	return l
}

// ReadAllowList reads the file at path, as [ReadAllowListFrom] does.
func ReadAllowList(path string) (*AllowList, error) { return readFile(path, ReadAllowListFrom) }

// ReadAllowListFrom reads public keys, one a line, from up to 32 MiB of text such
// as [ReadKey] takes. A bad line is never skipped. Its error begins with name and
// the line's number, and quotes nothing, since the line may hold a private key.
func ReadAllowListFrom(r io.Reader, name string) (*AllowList, error) {
	var keys []PublicKey
	err := eachKeyLine(r, name, maxAllowListSize, func(text string) error {
		key, err := ParsePublicKey(text)
		if err == nil && key.IsLowOrder() {
			err = errors.New("the key has low order, so it is nobody's")
		}
		keys = append(keys, key)
		return err
	})
	if err != nil {
		return nil, err
	}
	return NewAllowList(keys...), nil
}

// Authorize reports whether key, in any of its encodings, is on the list.
func (l *AllowList) Authorize(_ context.Context, key PublicKey) bool {
	if l == nil {
		return false
	}
	_, ok := l.keys[key.Canonical()]
	return ok
}

// Len returns the number of distinct keys.
func (l *AllowList) Len() int {
	if l == nil {
		return 0
	}
	return len(l.keys)
}
