package wiresocket

import (
	"errors"
	"iter"
	"net"
	"sync"

	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/wire"
)

// Group sends one event to many connections, in shared system calls. Its members are
// channels, so each one's own reliability, mode and priority apply. They may belong to any
// listeners or dialled connections, and to several groups.
//
// A member leaves by itself when its connection ends. The zero value is an empty group,
// which needs no closing and must not be copied after use. It is safe for concurrent use.
type Group struct {
	mu      sync.Mutex       // taken before a connection's
	members []*Channel       // in a steady order, so that each gets its events at steady intervals
	places  map[*Channel]int // in members
	pruneAt int              // the number of members at which Add looks for ended ones
}

// Conn returns the connection that the channel belongs to.
func (ch *Channel) Conn() *Conn { return ch.conn }

// Add makes ch a member, unless it is one.
func (g *Group) Add(ch *Channel) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if _, found := g.places[ch]; found {
		return
	}
	if len(g.members) >= g.pruneAt { // or a group that never sends would grow without bound
		g.prune()
	}
	if g.places == nil {
		g.places = make(map[*Channel]int)
	}
	g.places[ch] = len(g.members)
	g.members = append(g.members, ch)
}

// Remove takes ch out of the group, if it is a member. What it has been sent is still delivered.
func (g *Group) Remove(ch *Channel) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if i, found := g.places[ch]; found {
		g.removeAt(i)
	}
}

// removeAt moves the last member to place i.
func (g *Group) removeAt(i int) {
	leaving, last := g.members[i], len(g.members)-1
	g.members[i] = g.members[last]
	g.places[g.members[i]] = i
	delete(g.places, leaving)
	g.members[last] = nil
	g.members = g.members[:last]
}

// prune removes the members whose connections have ended.
func (g *Group) prune() {
	for i := len(g.members) - 1; i >= 0; i-- {
		if g.members[i].conn.Err() != nil {
			g.removeAt(i)
		}
	}
	g.pruneAt = 2 * len(g.members)
}

// Len returns the number of members. It looks at each, to leave out those that have ended.
func (g *Group) Len() int {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.prune()
	return len(g.members)
}

// Members yields the members in no particular order. The loop may call anything. A member
// that is added meanwhile may be left out.
func (g *Group) Members() iter.Seq[*Channel] {
	return func(yield func(*Channel) bool) {
		g.mu.Lock()
		for ch := range g.places {
			g.mu.Unlock()
			if ch.conn.Err() == nil && !yield(ch) {
				return
			}
			g.mu.Lock()
		}
		g.mu.Unlock()
	}
}

// Send is [Channel.TrySend] on every member, and returns how many have taken e. It waits
// for no peer and no socket, and does not keep the payload. Concurrent calls take turns,
// so all members queue the group's events in one order.
//
// Before it returns, it calls refused for each member that has not taken e, with the
// error of TrySend: [ErrWouldBlock] if the member's queue is full. Such a member stays, unless
// its channel has ended. refused may call anything. It may be nil if e can be missed.
func (g *Group) Send(e Event, refused func(member *Channel, err error)) int {
	return g.SendExcept(nil, e, refused)
}

// SendExcept is [Group.Send], but leaves out the members that belong to except, such as
// the connection that e came from.
func (g *Group) SendExcept(except *Conn, e Event, refused func(member *Channel, err error)) int {
	b := broadcasts.Get().(*broadcast)
	taken := g.send(b, except, wire.Event{Type: e.Type, Payload: e.Payload})
	if refused != nil {
		for _, r := range b.refusals {
			refused(r.member, r.err)
		}
	}
	clear(b.refusals)
	b.refusals = b.refusals[:0]
	broadcasts.Put(b)
	return taken
}

// A broadcast is the scratch space of one Send.
type broadcast struct {
	gather   drive.Gather
	refusals []memberRefusal
}

type memberRefusal struct {
	member *Channel
	err    error
}

var broadcasts = sync.Pool{New: func() any { return new(broadcast) }}

func (g *Group) send(b *broadcast, except *Conn, e wire.Event) (taken int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for i := len(g.members) - 1; i >= 0; i-- { // backwards, so that removeAt skips nobody
		ch := g.members[i]
		if ch.conn == except {
			continue
		}
		switch ended, err := b.offer(ch, e); {
		case ended:
			g.removeAt(i)
		case err == nil:
			taken++
		default:
			b.refusals = append(b.refusals, memberRefusal{ch, err})
			if endsChannel(err) {
				g.removeAt(i)
			}
		}
		if b.gather.Full() {
			b.gather.Flush()
		}
	}
	b.gather.Flush()
	return taken
}

// offer queues e on ch, unless its connection has ended.
func (b *broadcast) offer(ch *Channel, e wire.Event) (ended bool, err error) {
	c := ch.conn.driver
	c.Lock()
	defer c.Unlock()
	if c.Core.Err() != nil {
		return true, nil
	}
	return false, c.TrySendGathered(&b.gather, ch.inner, e)
}

// endsChannel reports whether a channel that has refused an event with err takes no more.
// A reset wraps its cause, which may be a close, but the channel goes on.
func endsChannel(err error) bool {
	return !errors.Is(err, ErrReset) && (errors.Is(err, net.ErrClosed) || errors.Is(err, ErrUnanswered))
}
