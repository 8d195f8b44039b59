package main

import (
	"context"
	"sync"

	"github.com/wiresocket-go/stack/wiresocket"
)

// An admission is an allow list that can be replaced, and the connections that it has admitted.
// Until it has a list, it admits everybody.
type admission struct {
	mu    sync.RWMutex
	list  *wiresocket.AllowList
	conns map[*wiresocket.Conn]struct{}
}

func (a *admission) authorize(ctx context.Context, key wiresocket.PublicKey) bool {
	a.mu.RLock()
	defer a.mu.RUnlock()
	return a.list.Authorize(ctx, key)
}

// add records a connection. It refuses one whose key has left the list since its handshake.
func (a *admission) add(conn *wiresocket.Conn) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.list != nil && !a.list.Authorize(context.Background(), conn.PeerKey()) {
		return false
	}
	if a.conns == nil {
		a.conns = map[*wiresocket.Conn]struct{}{}
	}
	a.conns[conn] = struct{}{}
	return true
}

func (a *admission) remove(conn *wiresocket.Conn) {
	a.mu.Lock()
	defer a.mu.Unlock()
	delete(a.conns, conn)
}

// replace puts list in force, and returns the keys of the connections that it does not admit.
func (a *admission) replace(list *wiresocket.AllowList) (left []wiresocket.PublicKey) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.list = list
	for conn := range a.conns {
		if key := conn.PeerKey(); !list.Authorize(context.Background(), key) {
			left = append(left, key)
		}
	}
	return left
}
