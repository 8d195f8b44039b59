package flow

import (
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/protocols/iwp/codec"
	"github.com/wiresocket-go/stack/protocols/iwp/internal/session"
)

const (
	maxFlows     = 1024
	flowLifetime = 30 * time.Second
)

type origin struct {
	peer codec.Identity
	addr netip.AddrPort
}

// entry is a flow from its G to its first D.
type entry struct {
	origin
	id      codec.FlowID
	expires time.Duration

	counter   uint64           // the least that the next E may have; 0 if none has come
	ephemeral crypto.PublicKey // of the first E
	terms     *session.Terms   // once an E has passed
}

// table holds the flows. An E names no identity, so an id cannot be a stateless cookie.
type table struct {
	mu     sync.Mutex // held to change byID, so that has may be called by anyone
	byID   map[codec.FlowID]*entry
	unused map[origin]*entry // those that have had no E
	order  []*entry          // oldest first
}

func (t *table) has(id codec.FlowID) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.byID[id] != nil
}

func (t *table) add(e *entry) {
	if len(t.order) >= maxFlows {
		t.remove(t.order[0])
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.byID[e.id] = e
	t.unused[e.origin] = e
	t.order = append(t.order, e)
}

func (t *table) markUsed(e *entry) {
	if t.unused[e.origin] == e {
		delete(t.unused, e.origin)
	}
}

func (t *table) remove(e *entry) {
	t.markUsed(e)
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.byID, e.id)
	i := slices.Index(t.order, e)
	t.order = slices.Delete(t.order, i, i+1)
}

func (t *table) expire(now time.Duration) {
	for len(t.order) > 0 && now >= t.order[0].expires {
		t.remove(t.order[0])
	}
}
