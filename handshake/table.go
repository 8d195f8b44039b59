package handshake

import (
	"maps"
	"sync"
)

// initID is a seeded 64-bit hash of an init. A collision can only make a new
// init look old, never the reverse. Two halves keep a map slot at 12 bytes.
type initID [2]uint32

// initTable maps inits to values. It is split so that a look-up never waits
// long, even while a million entries are being removed.
type initTable [64]tableShard

type tableShard struct {
	mu     sync.Mutex
	values map[initID]uint32
	peak   int // the most entries that values has held
}

func (t *initTable) lock(id initID) *tableShard {
	s := &t[id[0]%uint32(len(t))]
	s.mu.Lock()
	return s
}

func (t *initTable) get(id initID) (uint32, bool) {
	s := t.lock(id)
	defer s.mu.Unlock()
	value, ok := s.values[id]
	return value, ok
}

func (t *initTable) put(id initID, value uint32) {
	s := t.lock(id)
	defer s.mu.Unlock()
	if s.values == nil {
		s.values = make(map[initID]uint32)
	}
	s.values[id] = value
	s.peak = max(s.peak, len(s.values))
}

func (t *initTable) remove(id initID) {
	s := t.lock(id)
	defer s.mu.Unlock()
	delete(s.values, id)
	// A Go map never gives memory back, so a mostly empty one is replaced.
	switch n := len(s.values); {
	case n == 0:
		s.values = nil
		s.peak = 0
	case n < s.peak/4:
		smaller := make(map[initID]uint32, n)
		maps.Copy(smaller, s.values)
		s.values = smaller
		s.peak = n
	}
}
