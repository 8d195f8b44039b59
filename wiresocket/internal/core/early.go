package core

import (
	"bytes"
	"slices"
	"time"
)

// A v1 server may speak as soon as it has responded (§7), so its first packets can
// arrive before the client has worked out the keys. The dialer keeps this much of them.
const (
	maxEarlyPackets = 128
	maxEarlyBytes   = 128 << 10
)

// holdEarly keeps a packet for a session whose handshake is under way, if it can.
func (c *Conn) holdEarly(index uint32, packet []byte, from source) bool {
	if c.client == nil || c.client.dialer == nil {
		return false
	}
	d := c.client.dialer
	if len(d.early) == maxEarlyPackets || d.earlyBytes+len(packet) > maxEarlyBytes ||
		!slices.ContainsFunc(d.attempts, func(a attempt) bool { return a.index == index }) {
		return false
	}
	d.early, d.earlyBytes = append(d.early, answer{index, bytes.Clone(packet), from}), d.earlyBytes+len(packet)
	return true
}

// receiveEarly takes in what d has kept, now that its handshake is over.
func (c *Conn) receiveEarly(now time.Duration, d *dialer) {
	if len(d.early) == 0 {
		return
	}
	in := c.endpoint.NewInput()
	for _, a := range d.early {
		in.arrival.from = a.from
		c.receive(now, in, a.index, a.packet)
	}
	c.noteArrivals(now)
}
