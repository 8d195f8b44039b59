package core

import (
	"container/list"
	"net/netip"
	"time"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/protocols/tomtp/codec"
	"github.com/wiresocket-go/stack/reliability"
)

// MaxUnconfirmed is how many connections may wait for their first DATA.
const MaxUnconfirmed = 1024

// GateStats counts the packets that reach no connection, and evictions.
type GateStats struct {
	Malformed   uint64 // packets dropped for their form
	Unknown     uint64 // for belonging to no connection
	Unauthentic uint64 // first packets that failed to open, or had a low-order key
	Occupied    uint64 // first packets whose id belongs to a confirmed connection
	RateLimited uint64 // first packets beyond their source's limit
	Busy        uint64 // first packets that found a queue full, or the listener stopped
	Evicted     uint64 // unconfirmed connections that made way for newer ones
}

// Gate is a listener's table of connections, whose handles are of type C.
type Gate[C any] struct {
	Stats GateStats

	identity    crypto.PublicKey
	limiter     reliability.SourceLimiter
	byID        map[codec.ConnID]*entry[C]
	byEphemeral map[crypto.PublicKey]*entry[C] // the unconfirmed
	unconfirmed list.List                      // of *entry[C], oldest first
}

type entry[C any] struct {
	handle    *C
	id        codec.ConnID
	ephemeral crypto.PublicKey
	waiting   *list.Element // nil once confirmed
}

// NewGate returns an empty Gate.
func NewGate[C any](identity crypto.PublicKey, limiter reliability.SourceLimiter) *Gate[C] {
	return &Gate[C]{identity: identity, limiter: limiter, byID: map[codec.ConnID]*entry[C]{}, byEphemeral: map[crypto.PublicKey]*entry[C]{}}
}

// Route returns the connection that a packet is for, or else whether it is an S0
// that is worth [Respond]'s work.
func (g *Gate[C]) Route(now time.Duration, from netip.Addr, packet []byte) (to *C, respond bool) {
	h, err := codec.ParseHeader(packet)
	if err != nil {
		g.Stats.Malformed++
		return nil, false
	}
	if !h.Type.IsS0() {
		if e := g.byID[h.ID]; e != nil {
			return e.handle, false
		}
		g.Stats.Unknown++
		return nil, false
	}
	if e := g.byEphemeral[h.Keys.Ephemeral]; e != nil {
		return e.handle, false
	}
	switch {
	case g.occupied(codec.IDOf(g.identity, h.Keys.Identity)):
	case !g.limiter.Allow(now, from):
		g.Stats.RateLimited++
	default:
		return nil, true
	}
	return nil, false
}

// occupied reports whether a confirmed connection has the id, which anyone can claim.
func (g *Gate[C]) occupied(id codec.ConnID) bool {
	e := g.byID[id]
	if e == nil || e.waiting != nil {
		return false
	}
	g.Stats.Occupied++
	return true
}

// Add enters what Respond returned, unless the table has changed since Route. If
// another copy of its S0 has won the race, that connection is returned as twin. The
// caller must end an evicted one.
func (g *Gate[C]) Add(c *Conn, handle *C) (added bool, twin, evicted *C) {
	e := &entry[C]{handle: handle, id: c.ID(), ephemeral: c.session.Peer().Ephemeral}
	if first := g.byEphemeral[e.ephemeral]; first != nil {
		return false, first.handle, nil
	}
	if g.occupied(e.id) {
		return false, nil, nil
	}
	old := g.byID[e.id]
	if old == nil && g.unconfirmed.Len() == MaxUnconfirmed {
		old = g.unconfirmed.Front().Value.(*entry[C])
	}
	if old != nil {
		g.Remove(old.id, old.handle)
		g.Stats.Evicted++
		evicted = old.handle
	}
	g.byID[e.id] = e
	g.byEphemeral[e.ephemeral] = e
	e.waiting = g.unconfirmed.PushBack(e)
	return true, nil, evicted
}

// Confirm makes a connection safe from eviction. It reports false if that is too late.
func (g *Gate[C]) Confirm(id codec.ConnID, handle *C) bool {
	e := g.byID[id]
	if e == nil || e.handle != handle {
		return false
	}
	if e.waiting != nil {
		g.unconfirmed.Remove(e.waiting)
		delete(g.byEphemeral, e.ephemeral)
		e.waiting = nil
	}
	return true
}

// Remove forgets a connection.
func (g *Gate[C]) Remove(id codec.ConnID, handle *C) {
	if g.Confirm(id, handle) {
		delete(g.byID, id)
	}
}

// Len returns the number of connections, and how many of them are unconfirmed.
func (g *Gate[C]) Len() (all, unconfirmed int) { return len(g.byID), g.unconfirmed.Len() }

// All returns every connection.
func (g *Gate[C]) All() []*C {
	all := make([]*C, 0, len(g.byID))
	for _, e := range g.byID {
		all = append(all, e.handle)
	}
	return all
}
