package core

import (
	"slices"
	"time"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/wire"
)

// A name identifies a connection across its sessions. The key is part of it, so
// that nobody can resume another's connection.
type name struct {
	key crypto.PublicKey
	id  [16]byte
}

func (c *Conn) name() name { return name{c.peer, c.member.id} }

// attached returns the connection that is to take in the packet in in.items, or
// nil. If c is a new session of an older connection, it hands the session over
// and returns that connection, locked in its place.
func (c *Conn) attached(now time.Duration, in *Input, a *arrival) *Conn {
	if c.state != attaching {
		return c
	}
	i := slices.IndexFunc(in.items, func(it wire.Item) bool { return it.Kind == wire.ItemAttach })
	if i < 0 {
		c.drop(Malformed)
		return nil
	}
	attach, _ := wire.ParseAttach(in.items[i].Data) // ParseItems has checked it
	if _, ok := peerLimits(&attach.Params); !ok {
		c.turnAway(now, a, closeFor(channel.ErrViolation))
		return nil
	}

	s, n := c.member.server, name{c.peer, attach.Name}
	s.mu.Lock()
	older := s.names[n]
	refusal, refused := s.closeRecords.find(n)
	switch {
	case older != nil || refused:
	case attach.Known:
		refusal, refused = wire.Close{Cause: wire.CauseUnknownName}, true
	case !s.hasRoom():
		refusal, refused = s.refusal(), true
	default:
		c.member.id, c.member.generation, c.persistent = n.id, attach.Generation, attach.Persistent
		s.names[n] = c
		s.connsOf[s.hashKey(n.key)]++
		c.member.rekeys = true
		c.start(now, &attach.Params)
		s.enqueue(c)
	}
	s.mu.Unlock()

	switch {
	case refused:
		c.turnAway(now, a, refusal)
		return nil
	case older == nil:
		return c
	}
	c.keys.current = nil // so that it outlives c
	c.finish(now, channel.ErrClosed)
	in.switchTo(now, older)
	if older.state != open || attach.Generation <= older.member.generation {
		c.endpoint.conns.Delete(a.session.index)
		older.drop(Replayed)
		return nil
	}
	older.adopt(now, a.session, attach.Generation)
	return older
}

// turnAway ends a session that gets no connection, and tells its client why.
func (c *Conn) turnAway(now time.Duration, a *arrival, reason wire.Close) {
	a.session.confirmed = true
	c.member.responded = true
	if a.from.addr == a.session.origin {
		c.route.prove()
	} else {
		c.route = unproven(a.from, a.size)
	}
	c.end(now, channel.ErrClosed, reason)
}

// adopt makes s the connection's session. Sequence numbers and unacknowledged
// data carry over.
func (c *Conn) adopt(now time.Duration, s *session, generation uint64) {
	c.endpoint.conns.Store(s.index, c)
	c.keys.install(c.endpoint, s)
	c.member.generation = generation
	c.timers.Rekeyed(now)
	c.counts.Rekeys++
}
