package peer

import (
	"sync"

	"github.com/wiresocket-go/stack/wiresocket"
)

// An Audience sends each message to many connections of one transport, in the best way that
// the transport has. The zero value is empty. It is safe for concurrent use.
type Audience struct {
	group wiresocket.Group

	mu     sync.Mutex
	others []Conn // of a transport that has no groups
}

// Add makes c a member.
func (a *Audience) Add(c Conn) {
	if member, ok := c.(oursConn); ok {
		a.group.Add(member.ch)
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.others = append(a.others, c)
}

// Send sends p to every member. It drops errors, since the receivers count what arrives.
func (a *Audience) Send(p []byte) {
	a.group.Send(wiresocket.Event{Type: 1, Payload: p}, nil)
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, c := range a.others {
		_ = c.Send(p)
	}
}
