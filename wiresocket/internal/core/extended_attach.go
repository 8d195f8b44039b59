package core

import (
	"slices"
	"time"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wire"
)

// A name identifies a connection across its sessions. The key is part of it, so
// that nobody can resume another's connection.
type name struct {
	key crypto.PublicKey
	id  [16]byte
}

func (c *Conn) name() name { return name{c.peer, c.member.id} }

// An attacher is the client's half of attaching: it names the connection in every packet
// of a new session, until the server has used that session.
type attacher struct {
	untracked
	conn       *Conn
	name       [16]byte
	generation uint64
	data       []byte // of the item, while it is pending
	due        bool
	eventsSent uint64 // when the connection under this name began
}

func newAttacher(c *Conn) feature {
	a := &attacher{conn: c, eventsSent: c.Channels.Stats().EventsSent}
	c.endpoint.read(a.name[:])
	return a
}

func (a *attacher) beginSession() {
	c := a.conn
	a.generation++
	attach := wire.Attach{Name: a.name, Generation: a.generation, Known: c.client.answered, Persistent: c.persistent, Params: c.cfg.params()}
	extensions := c.cfg.extensions(false)
	a.data = extensions.Append(attach.Append(nil))
	a.due = true
}

// pending reports whether packets still have to name the connection.
func (a *attacher) pending() bool {
	if a.data != nil && a.conn.link.keys.State().Confirmed {
		a.data = nil
	}
	return a.data != nil
}

func (a *attacher) item() *wire.Item { return &wire.Item{Kind: wire.ItemAttach, Data: a.data} }

func (a *attacher) Next(time.Duration) (reliability.Class, time.Duration) {
	return controlIf(a.pending() && a.due), Never
}

func (a *attacher) Fill(_ time.Duration, b *reliability.Builder) {
	// Under an amplification limit, the attach must leave room for the proof that lifts it.
	if a.pending() && (a.conn.link.route.Validated() || 2*len(a.data) < b.Room()) {
		addItem(b, a.item(), a.due)
	}
	a.due = false
}

func (*attacher) receive(time.Duration, *arrival, *wire.Item) error { return nil }

// refusedAgain reports whether a close turns away a client that has not been admitted, or that is
// dialling again after a reset and has sent and received nothing since. Its application has lost nothing more.
func (a *attacher) refusedAgain() bool {
	c := a.conn
	return c.awaitsAdmission() || c.liveness.status.Resets > 0 && !c.client.answered &&
		c.Channels.Ready(channel.Flushed) && c.Channels.Stats().EventsSent == a.eventsSent &&
		c.profile.(*extendedProfile).started(streamsFeature) == nil
}

// attach is the server's half. It returns the profile of the connection that is to take in
// the packet in in.items, or nil. If the session belongs to an older connection, it hands
// the session over, and that connection is then locked in place of this one.
func (p *extendedProfile) attach(now time.Duration, in *Input, a *arrival) *extendedProfile {
	c := p.conn
	i := slices.IndexFunc(in.items, func(it wire.Item) bool { return it.Kind == wire.ItemAttach })
	if i < 0 {
		c.drop(Malformed)
		return nil
	}
	attach, _ := wire.ParseAttach(in.items[i].Data) // ParseItems has checked it
	extensions, err := wire.ParseAttachExtensions(in.items[i].Data)
	if _, usable := peerLimits(&attach.Params); !usable || err != nil {
		p.refuseSession(now, a, closeFor(channel.ErrViolation))
		return nil
	}
	postQuantum := c.endExchange()
	older, refusal, refused := p.findOrList(&attach)
	switch {
	case refused:
		p.refuseSession(now, a, refusal)
		return nil
	case older == nil:
		// This calls the application's constructor of a controller, so the server is not locked.
		p.start(now, &attach.Params, &extensions, postQuantum)
		return p
	}
	cipher, response := c.link.cipher, c.member.response
	c.link.keys.Init(transport.KeyringConfig{}) // so that the session outlives c
	c.finish(now, channel.ErrClosed)
	in.switchTo(now, older)
	weaker := older.exchanged && !postQuantum
	if older.state != open || attach.Generation <= older.member.generation || weaker {
		c.endpoint.unregister(a.session.LocalIndex())
		older.drop(Replayed)
		return nil
	}
	// Packet numbers and unacknowledged data carry over.
	c.endpoint.conns.Store(a.session.LocalIndex(), older)
	older.link.keys.Install(now, a.session)
	older.link.cipher = cipher
	older.exchanged = postQuantum
	older.link.counts.Rekeys++
	older.member.response = response
	older.member.generation = attach.Generation
	return older.profile.(*extendedProfile) // only this profile has names
}

// findOrList lists the connection that an attach names, unless that exists or is refused.
func (p *extendedProfile) findOrList(attach *wire.Attach) (older *Conn, refusal wire.Close, refused bool) {
	c := p.conn
	s, n := c.member.server, name{c.peer, attach.Name}
	s.mu.Lock()
	defer s.mu.Unlock()
	older = s.names[n]
	refusal, refused = s.closeRecords.find(n)
	switch {
	case older != nil || refused:
		return older, refusal, refused
	case attach.Known:
		return nil, wire.Close{Cause: wire.CauseUnknownName}, true
	case !s.hasRoom():
		return nil, s.refusal(), true
	}
	c.member.id = n.id
	c.member.generation = attach.Generation
	c.member.rekeys = true
	c.persistent = attach.Persistent
	s.names[n] = c
	s.connsOf[s.hashKey(n.key)]++
	if c.cfg.AdmitTimeout == 0 {
		s.enqueue(c)
	}
	return nil, wire.Close{}, false
}

// refuseSession ends a session that gets no connection, and tells its client why.
func (p *extendedProfile) refuseSession(now time.Duration, a *arrival, reason wire.Close) {
	c := p.conn
	c.link.keys.Confirm(now, a.session, 0)
	c.member.response.sent = true // or the client would not have the keys
	if a.from.Remote == c.member.response.origin {
		c.link.route.MarkValidated()
	} else {
		c.link.route = transport.NewUnvalidatedRoute(a.from, a.size)
	}
	c.end(now, channel.ErrClosed, reason)
}
