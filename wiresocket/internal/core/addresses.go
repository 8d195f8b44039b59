package core

import (
	"net/netip"
	"slices"
	"time"

	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/wire"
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
	if fresh && cl.dialer != nil {
		cl.dialer.next = now
	}
}

func (c *Conn) lookUpAgain(now time.Duration) {
	d := c.client.dialer
	lost := c.connected && (c.state == dialling || c.status.Interrupted)
	if c.client.lookUp == nil || !lost || now < d.lookupAt {
		return
	}
	d.lookups = min(d.lookups+1, 8)
	d.lookupAt = now + min(firstLookup<<d.lookups, lastLookup)
	c.client.lookUp()
}

// holderSilent reports whether the server that holds the connection has been silent for
// two keepalive intervals, after which a persistent client may turn to another.
func (c *Conn) holderSilent(now time.Duration) bool {
	return c.persistent && (now-c.timers.LastReceived())/2 >= c.timers.KeepaliveInterval()
}

// holderGone reports whether to give the connection up for one with another server.
func (c *Conn) holderGone(now time.Duration) bool {
	// A v1 server makes a connection of every handshake, so its first response is taken.
	return c.holderSilent(now) && (!c.extended || now >= after(c.client.dialer.otherAt, holderGrace))
}

// candidates returns the addresses that inits go to, in order. The addresses of one
// name may be different servers, of which only one holds the connection.
func (c *Conn) candidates(now time.Duration) []netip.AddrPort {
	cl := c.client
	last := c.route.addr
	if !c.route.proven() && c.route.trial.fallback.addr.IsValid() {
		last = c.route.trial.fallback.addr
	}
	var addrs []netip.AddrPort
	if c.state == open || slices.Contains(cl.addrs, last) {
		addrs = append(addrs, last)
	}
	// A v1 server does not say which instance it is, so a v1 client has to wait.
	if c.state == open && (!c.status.Interrupted || !c.extended && !c.holderSilent(now)) {
		return addrs
	}
	for _, addr := range cl.addrs {
		if addr != last && (!slices.Contains(cl.dialer.others, addr) || c.holderGone(now)) {
			addrs = append(addrs, addr)
		}
	}
	return addrs
}

// mustStay reports whether a response from addr is another server's, while the one that
// holds the connection may still answer.
func (c *Conn) mustStay(now time.Duration, r *handshake.Result, addr netip.AddrPort) bool {
	if c.state != open || addr == c.candidates(now)[0] || c.holderGone(now) {
		return false
	}
	params, err := wire.ParseParams(r.Payload)
	return err != nil || !c.extended || len(r.Payload) == 0 || params.Instance != c.client.instance
}
