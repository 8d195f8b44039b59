package wiresocket

import (
	"sync"

	"github.com/wiresocket-go/stack/wiresocket/internal/driver"
)

// acceptedConns holds the connections that a listener has given out, until they end.
type acceptedConns struct {
	mu    sync.Mutex // taken after a connection's
	conns map[*driver.Conn]*Conn
}

// add lists c unless it has ended. It holds c's lock, so that the end cannot come between.
func (a *acceptedConns) add(c *Conn) {
	c.driver.Lock()
	defer c.driver.Unlock()
	if c.driver.Core.Err() != nil {
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.conns == nil {
		a.conns = make(map[*driver.Conn]*Conn)
	}
	a.conns[c.driver] = c
}

func (a *acceptedConns) remove(c *driver.Conn) {
	a.mu.Lock()
	defer a.mu.Unlock()
	delete(a.conns, c)
	if len(a.conns) == 0 {
		a.conns = nil // a map does not shrink
	}
}

// all releases the lock around each yield. A map may change while it is ranged over.
func (a *acceptedConns) all(yield func(*Conn) bool) {
	a.mu.Lock()
	for _, c := range a.conns {
		a.mu.Unlock()
		if c.Err() == nil && !yield(c) {
			return
		}
		a.mu.Lock()
	}
	a.mu.Unlock()
}
