package core

import (
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wire"
)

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
	in.touched = in.touched[:0]
	in.replies = in.replies[:0]
	in.bytes = in.bytes[:0]
	for i := range msgs {
		in.arrival.from = transport.Address{Remote: msgs[i].Addr, Local: msgs[i].Local}
		in.arrival.ecn = msgs[i].ECN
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
		in.receiveSealed(now, h.Receiver, packet)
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

func (in *Input) receiveSealed(now time.Duration, index uint32, packet []byte) {
	c := in.lock(now, index)
	if c == nil {
		in.endpoint.count(UnknownSession)
		return
	}
	c.receive(now, in, index, packet)
	c = in.locked // an attach may have moved the session to an older connection
	if c.member != nil && c.memory.outgrown(c.held()) {
		in.unlock(now)
	}
}

func (in *Input) receiveAnswer(now time.Duration, index uint32, packet []byte, from transport.Address) {
	c := in.lock(now, index)
	if c == nil || c.client == nil {
		in.endpoint.count(UnknownSession)
	} else if drop, ok := c.client.dialer.queueAnswer(index, packet, from); !ok {
		c.drop(drop)
	}
}

// lock returns the connection of a session index, locked, or nil. A run of
// packets for one connection takes its lock once.
func (in *Input) lock(now time.Duration, index uint32) *Conn {
	if in.locked != nil && in.index == index {
		return in.locked
	}
	c, _ := in.endpoint.conns.Load(index)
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
	reviewDue := c.endBatch(now)
	c.Unlock()
	if reviewDue {
		for _, holder := range c.member.server.memory.Review(now) {
			in.touch((*Conn)(holder.(*memoryHolder)))
		}
	}
}

func (in *Input) touch(c *Conn) {
	if n := len(in.touched); n == 0 || in.touched[n-1] != c {
		in.touched = append(in.touched, c)
	}
}

// reply sends what has been appended to in.bytes since it was start long.
func (in *Input) reply(start int, to transport.Address) {
	in.replies = append(in.replies, batchio.Message{Data: in.bytes[start:], Addr: to.Remote, Local: to.Local})
}
