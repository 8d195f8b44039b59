package core

import (
	"container/list"
	"net/netip"
	"time"

	"github.com/wiresocket-go/stack/crypto"
)

// member is the part of a [Conn] that is its Server's business.
type member struct {
	server     *Server
	created    time.Duration
	id         [16]byte // of its name
	generation uint64
	response   *response // nil once it is of no more use
	value      *any      // the application's, if it is not nil

	closeSlots    uint8 // how many of the pacer's slots its close takes
	closeRecorded bool  // its close has a record, and has not been answered
	rekeys        bool  // it counts in Server.connsOf

	// Under the Server's lock.
	live                bool
	listed, unconfirmed *list.Element
}

// response is the server's answer to the init of the current session.
type response struct {
	packet    []byte
	origin    netip.AddrPort   // the only address that it was sent to, or zero
	sentAt    time.Duration    // Never if it was repeated
	serverKey crypto.PublicKey // that the init was for
	exchange  *serverExchange  // until the attach, if one follows
	index     uint32
	due       bool
	sent      bool
	// repeatable keeps the response for a repeated init even after the client has used the keys.
	repeatable bool
}

// send sends the response if it is due. Nothing may go ahead of it.
func (r *response) send(now time.Duration, l *link) {
	if r == nil || !r.due {
		return
	}
	l.sendRaw(r.packet, l.route.Address())
	l.route.Sent(len(r.packet))
	r.due = false
	r.sent = true
	r.sentAt = now
}

// repeatTo returns the response for an init that has come again from addr.
func (r *response) repeatTo(addr netip.AddrPort) []byte {
	r.sentAt = Never
	if addr != r.origin {
		r.origin = netip.AddrPort{} // holding the keys no longer shows who got the response
	}
	return r.packet
}

// confirm handles the client's first use of the current session.
func (m *member) confirm(now time.Duration, c *Conn) {
	// The keys depend on our response, which went to that address.
	if c.RemoteAddr() == m.response.origin {
		c.validated(now)
	}
	// A v1 client need not speak at once.
	if rtt := now - m.response.sentAt; rtt >= 0 && rtt < time.Second && c.link.counts.Rekeys == 0 {
		c.engine.Path().SampleRTT(now, rtt)
	}
	if !m.response.repeatable {
		m.response = nil
	}
	m.server.mu.Lock()
	defer m.server.mu.Unlock()
	unlist(&m.server.unconfirmed, &m.unconfirmed)
}
