package core

import (
	"net/netip"
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// source is the addresses of a datagram that has arrived.
type source struct {
	addr  netip.AddrPort
	local netip.Addr
}

// Input takes in the datagrams of one socket. It has one user at a time.
type Input struct {
	endpoint *Endpoint
	replies  []batchio.Message
	bytes    []byte // of replies
	touched  []*Conn
	locked   *Conn // kept from one packet to the next
	index    uint32

	arrival arrival
	items   []wire.Item
	ranges  []reliability.Range
}

// NewInput returns an Input for one of e's sockets.
func (e *Endpoint) NewInput() *Input { return &Input{endpoint: e} }

// Receive takes in a batch, whose data it may overwrite. It does no Diffie-Hellman.
// The caller sends the replies, and calls the [Runner] of each connection touched.
// Both results are valid until the next call.
func (in *Input) Receive(now time.Duration, msgs []batchio.Message) (touched []*Conn, replies []batchio.Message) {
	clear(in.touched)
	in.touched, in.replies, in.bytes = in.touched[:0], in.replies[:0], in.bytes[:0]
	for i := range msgs {
		in.arrival.from = source{msgs[i].Addr, msgs[i].Local}
		for packet := range msgs[i].Datagrams() {
			in.receive(now, packet)
		}
	}
	in.unlock(now)
	in.arrival = arrival{} // or it would keep a session and a buffer alive
	return in.touched, in.replies
}

func (in *Input) receive(now time.Duration, packet []byte) {
	e := in.endpoint
	if h, err := wire.ParseHeader(packet); err == nil {
		if c := in.lock(now, h.Receiver); c == nil {
			e.count(UnknownSession)
		} else if c.receive(now, in, h.Receiver, packet); in.locked.member != nil && in.locked.outgrown() { // no longer c, after an attach
			in.unlock(now)
		}
		return
	}
	from := in.arrival.from
	if _, err := wire.ParseInit(packet); err == nil {
		if s := e.server.Load(); s != nil {
			s.screen(now, in, packet, from)
		} else {
			e.count(NotAccepting)
		}
	} else if r, err := wire.ParseResponse(packet); err == nil {
		in.receiveAnswer(now, r.Receiver, packet, from)
	} else if r, err := wire.ParseCookieReply(packet); err == nil {
		in.receiveAnswer(now, r.Receiver, packet, from)
	} else {
		e.count(Malformed)
	}
}

func (in *Input) receiveAnswer(now time.Duration, index uint32, packet []byte, from source) {
	if c := in.lock(now, index); c != nil && c.client != nil {
		c.queueAnswer(index, packet, from)
	} else {
		in.endpoint.count(UnknownSession)
	}
}

// lock returns the connection of a session index, locked, or nil. A run of
// packets for one connection takes its lock once.
func (in *Input) lock(now time.Duration, index uint32) *Conn {
	if in.locked != nil && in.index == index {
		return in.locked
	}
	c := in.endpoint.lookup(index)
	if c != nil {
		in.switchTo(now, c)
		in.index = index
	}
	return c
}

func (in *Input) switchTo(now time.Duration, c *Conn) {
	if c != in.locked {
		in.unlock(now)
		c.Lock()
		in.locked = c
		in.touch(c)
	}
}

func (in *Input) unlock(now time.Duration) {
	c := in.locked
	if c == nil {
		return
	}
	in.locked = nil
	c.noteArrivals(now)
	reviewDue := c.account(now)
	c.Unlock()
	if reviewDue {
		for _, holder := range c.member.server.memory.review(now) {
			in.touch(holder.(*Conn))
		}
	}
}

func (in *Input) touch(c *Conn) {
	if n := len(in.touched); n == 0 || in.touched[n-1] != c {
		in.touched = append(in.touched, c)
	}
}

// reply sends what has been appended to in.bytes since it was start long.
func (in *Input) reply(start int, to source) {
	in.replies = append(in.replies, batchio.Message{Data: in.bytes[start:], Addr: to.addr, Local: to.local})
}
