package core

import (
	"net/netip"
	"slices"
	"time"
)

const (
	// A client that has lost its server looks the host name up again once a handshake has
	// gone unanswered for firstLookup, and then at intervals that double up to lastLookup.
	firstLookup = time.Second
	lastLookup  = 8 * time.Second
	// holderGrace is how long the server that holds the connection has to answer, once
	// another has shown that the client's own network works.
	holderGrace = 3 * time.Second
)

// SetLookup has a client call lookUp when its server may have moved. That must not block,
// and may later call [Conn.SetAddresses].
func (c *Conn) SetLookup(lookUp func()) { c.client.lookUp = lookUp }

// SetAddresses replaces the addresses at which a client looks for a server. There must be one at least.
func (c *Conn) SetAddresses(now time.Duration, addrs []netip.AddrPort) {
	cl := c.client
	fresh := slices.ContainsFunc(addrs, func(a netip.AddrPort) bool { return !slices.Contains(cl.addrs, a) })
	cl.addrs = addrs
	if fresh && cl.dialer != nil && cl.dialer.held == nil && cl.dialer.exchange == nil {
		cl.dialer.next = now
	}
}

func (cl *client) lookUpAgain(now time.Duration) {
	c, d := cl.conn, cl.dialer
	lost := c.connected && (c.state == dialling || c.liveness.status.Interrupted)
	if cl.lookUp == nil || !lost || now < d.lookupAt {
		return
	}
	d.lookups = min(d.lookups+1, 8)
	d.lookupAt = now + min(firstLookup<<d.lookups, lastLookup)
	cl.lookUp()
}

// holderAddress returns the last validated address of the server that holds the connection.
func (cl *client) holderAddress() netip.AddrPort {
	if previous, ok := cl.conn.link.route.Previous(); ok {
		return previous.Remote
	}
	return cl.conn.RemoteAddr()
}

// holderGone reports whether a persistent client should give its connection up for one with
// another server. The holder must have been silent for two keepalive intervals. Where another
// can answer without making a connection, the holder then has holderGrace more.
func (cl *client) holderGone(now time.Duration) bool {
	timers := &cl.conn.liveness.timers
	silent := cl.conn.persistent && (now-timers.LastReceived())/2 >= timers.KeepaliveInterval()
	return silent && (!cl.resumable || now >= after(cl.dialer.otherAt, holderGrace))
}

// candidates returns the addresses that inits go to, in order. The addresses of one
// name may be different servers, of which only one holds the connection.
func (cl *client) candidates(now time.Duration) []netip.AddrPort {
	c, holder := cl.conn, cl.holderAddress()
	var addrs []netip.AddrPort
	if c.state == open || slices.Contains(cl.addrs, holder) {
		addrs = append(addrs, holder)
	}
	gone := c.state != open || cl.holderGone(now)
	// Until the holder is gone, the others are tried only as further addresses of the holder.
	if !gone && (!c.liveness.status.Interrupted || !cl.resumable) {
		return addrs
	}
	for _, addr := range cl.addrs {
		if addr != holder && (gone || !slices.Contains(cl.dialer.others, addr)) {
			addrs = append(addrs, addr)
		}
	}
	return addrs
}

// mustStay reports whether a response from addr is another server's, while the one that
// holds the connection may still answer.
func (cl *client) mustStay(now time.Duration, t *terms, addr netip.AddrPort) bool {
	return cl.conn.state == open && addr != cl.holderAddress() && !cl.heldBy(t) && !cl.holderGone(now)
}
