package core

import (
	"net/netip"
	"time"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wire"
)

// This file is what a dialer does for a v1 server, which makes a new connection of every init.

// A heldSession is a finished handshake that is not used yet. A server that cannot resume
// answers any init with a new connection, so its response shows only that the path works
// again. The old session gets a last chance to be heard first.
type heldSession struct {
	index  uint32
	result handshake.Result
	terms  terms
	addr   netip.AddrPort
}

// hold keeps a new session back if it would replace a v1 connection that may still live, and
// reports whether it did.
func (d *dialer) hold(now time.Duration, cl *client, h *heldSession) bool {
	c := cl.conn
	if c.state != open || cl.resumable || h.addr != cl.holderAddress() {
		return false
	}
	d.held = h
	d.next = now + 2*c.engine.Path().SmoothedRTT() + channel.DefaultACKDelay
	c.engine.PathChanged(now, reliability.PathOutage)
	c.engine.Ping()
	return true
}

// linger reports whether a handshake that is called off waits for its response all the same.
// A v1 server may have made a connection of the last init, and only the response lets us end that.
func (d *dialer) linger(now time.Duration, cl *client) bool {
	if cl.resumable || d.held != nil || d.calledOff && now >= d.next {
		return false
	}
	if !d.calledOff {
		d.calledOff = true
		d.next = now + silenceTimeout(cl.conn.pto())
	}
	return true
}

// disconnect drops the session. If l is in a Pull, it tells the server.
func (h *heldSession) disconnect(e *Endpoint, cfg *Settings, l *link) {
	e.unregister(h.index)
	session := newSession(cfg, h.index, &h.result, &h.terms)
	for i := 0; i < closeCopies && l.out != nil; i++ {
		packet, _ := session.AppendSealed(nil, wire.TypeDisconnect, nil) // nil on an error
		l.sendRaw(packet, transport.Address{Remote: h.addr})
	}
}
