package core

import (
	"time"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// This file writes the items of the extended profile that are the connection's
// own. They ride on data where they can, and never wait behind it.

// attachPending reports whether each packet must name the connection.
func (c *Conn) attachPending() bool {
	return c.client != nil && c.extended && !c.keys.current.confirmed
}

func (c *Conn) hasControl() bool {
	return c.acks.Pending() || c.attachPending() || !c.route.proven() || c.route.proofDue || c.keys.askAt != Never
}

// controlDue reports whether a packet must go even with no data.
func (c *Conn) controlDue(now time.Duration) bool {
	return c.acks.Deadline() <= now || !c.route.proven() && c.route.trial.challengeDue || c.route.proofDue || c.keys.askAt <= now ||
		c.client != nil && c.client.attachDue
}

// pullWithControl is Mux.Pull, with the connection's items after the channels'.
func (c *Conn) pullWithControl(now time.Duration, out *Output, room []byte, open channel.Gate) channel.Packet {
	due := c.controlDue(now)
	if !due && c.Mux.Next() > open {
		return channel.Packet{}
	}
	due = due || c.acks.Pending()
	tracked := c.writeControl(now, out, len(room)-1)
	p := c.Mux.Pull(c.keys.current.Counter(), room[:len(room)-len(out.control)], open)
	if p.Len == 0 {
		if !due || len(out.control) == 0 {
			return p
		}
		room[0], p.Len = 0, 1
	}
	p.Len += copy(room[p.Len:], out.control)
	p.Tracked = p.Tracked || tracked
	return p
}

// writeControl puts what fits in size bytes into out.control, and reports whether
// the peer will acknowledge that.
func (c *Conn) writeControl(now time.Duration, out *Output, size int) (tracked bool) {
	b, r := out.control[:0], &c.route
	if c.attachPending() {
		if b = append(b, c.client.attach...); len(b) > size/2 && !r.proven() {
			b = b[:0]
		}
		c.client.attachDue = false
	}
	if !r.proven() {
		b, r.trial.challengeDue = (&wire.Item{Kind: wire.ItemChallenge, Value: r.trial.challenge}).Append(b), false
	}
	if r.proofDue {
		b, r.proofDue = (&wire.Item{Kind: wire.ItemProof, Value: r.proof}).Append(b), false
	}
	if c.keys.askAt <= now {
		b, c.keys.askAt = (&wire.Item{Kind: wire.ItemRekey}).Append(b), now+2*c.path.PTO()
		c.keys.askAt += min(now-c.keys.dueAt, time.Second) // back off
	}
	if out.control, tracked = b, len(b) > 0; c.acks.Pending() {
		if c.writeAck(now, out, size); !c.log.Backlog() {
			c.acks.Sent(now)
		}
	}
	return tracked
}

// writeAck appends an ACK to out.control, keeping that within size bytes.
func (c *Conn) writeAck(now time.Duration, out *Output, size int) {
	start := len(out.control)
	var delay time.Duration
	out.ranges, delay = c.log.Report(now, out.ranges[:0], max(2, (size-start)/6))
	for n := len(out.ranges); n > 0; n /= 2 {
		if b := wire.AppendAck(out.control[:start], delay, out.ranges[:n]); len(b) <= size {
			out.control = b
			return
		}
	}
}

// sendPing asks for an acknowledgement in a packet of its own. Being small, it
// crosses a path that drops the large ones.
func (c *Conn) sendPing(now time.Duration, out *Output) {
	if !c.pingDue {
		return
	}
	room := c.packetRoom(out)
	if room == nil {
		return
	}
	frame := (&wire.Item{Kind: wire.ItemPing}).Append(append(room[:0], 0))
	c.writeControl(now, out, len(room)-len(frame))
	number := c.keys.current.Counter()
	size := c.seal(now, out, wire.TypeData, c.padded(room, len(append(frame, out.control...))))
	c.track(now, reliability.Packet{Number: number, Size: size})
	c.pingDue = false
}

// paddingTag is the tag of a varint field with the number 1000, which every peer skips
// as unknown (§10).
const paddingTag = "\xc0\x3e"

// padded fills room behind a ping of n bytes if a full-sized one is wanted, and returns its size.
func (c *Conn) padded(room []byte, n int) int {
	if c.blackHole == nil || !c.blackHole.pad {
		return n
	}
	c.blackHole.pad = false
	for len(room)-n >= len(paddingTag)+1 {
		n += copy(room[n:], paddingTag)
		// The last field takes up the remainder, in a longer varint.
		for len(room)-n > 1 && len(room)-n < len(paddingTag)+2 {
			room[n] = 0x81
			n++
		}
		room[n] = 1
		n++
	}
	return n
}

// probeOldAddress asks for an ACK at the address that the peer seems to have left. If it
// is still there, its answer moves the connection back (RFC 9000 §9.3.3).
func (c *Conn) probeOldAddress(now time.Duration, out *Output) {
	t := c.route.trial
	if t == nil || now < t.probeAt {
		return
	}
	t.probeAt = now + c.path.PTO()<<t.probes
	t.probes++
	frame := (&wire.Item{Kind: wire.ItemPing}).Append([]byte{0})
	packet := out.Next(len(frame) + overhead)
	if packet == nil || c.keys.expired {
		return
	}
	copy(packet[wire.HeaderSize:], frame)
	if packet, err := c.keys.current.Seal(packet, wire.TypeData, len(frame)); err == nil {
		out.Add(len(packet), t.fallback.addr, t.fallback.local)
	}
}
