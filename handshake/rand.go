package handshake

import (
	"io"
	"sync"
)

// lockedReader lets concurrent handshakes share a seeded generator.
type lockedReader struct {
	mu sync.Mutex
	r  io.Reader
}

func (l *lockedReader) Read(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return io.ReadFull(l.r, p)
}
