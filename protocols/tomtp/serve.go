package tomtp

import (
	"crypto/rand"
	mathrand "math/rand/v2"
	"slices"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/protocols/tomtp/codec"
	"github.com/wiresocket-go/stack/protocols/tomtp/internal/core"
)

const (
	maxHandshakes = 256  // first packets that wait for Diffie-Hellman
	maxBacklog    = 1024 // connections that wait for Accept before new S0s are refused
)

// A firstPacket is an S0 that waits for Diffie-Hellman.
type firstPacket struct {
	from core.Route
	data []byte
}

// listenRouter is a Listener as its socket's goroutine sees it: a [drive.Router].
type listenRouter Listener

// Route returns a packet's connection. It queues the S0 of a new one, and never waits.
func (l *listenRouter) Route(datagram *batchio.Message, last drive.Receiver) drive.Receiver {
	if c, ok := last.(*connDriver); ok && isDataFor(c.core.ID(), datagram.Data) {
		return last
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	c, respond := l.gate.Route(l.clock.Now(), datagram.Addr.Addr(), datagram.Data)
	if c != nil {
		return (*connDriver)(c)
	}
	if respond && !l.queueHandshake(datagram) {
		l.gate.Stats.Busy++
	}
	return nil
}

func isDataFor(id codec.ConnID, packet []byte) bool {
	h, err := codec.ParseHeader(packet)
	return err == nil && h.Type == codec.Data && h.ID == id
}

// queueHandshake reports false if there is no room for another connection. The caller holds l.mu.
func (l *listenRouter) queueHandshake(s0 *batchio.Message) bool {
	if l.stopped || l.accepts.Len() >= maxBacklog || l.handshakes.Full() {
		return false
	}
	return l.handshakes.Push(firstPacket{routeOf(s0), slices.Clone(s0.Data)})
}

func (l *listenRouter) Closed() {
	for _, c := range (*Listener)(l).stop() {
		c.kill(ErrClosed)
	}
	l.handshakes.Stop()
}

// respond does the Diffie-Hellman of an S0, and answers it.
func (l *Listener) respond(p firstPacket) {
	settings := l.settings
	settings.Seed = mathrand.Uint64()
	c, duplicate, evicted := l.add(core.Respond(l.clock.Now(), settings, rand.Reader, l.key, p.from, p.data))
	if evicted != nil {
		evicted.kill(ErrTimeout)
	}
	if c == nil {
		return
	}
	c.pump.Lock()
	defer c.pump.Unlock()
	if duplicate {
		c.core.Receive(c.pump.Now(), p.from, p.data)
	}
	(*connDriver)(c).Wake()
	c.pump.Run()
}

// add returns the new connection, if any, or the one that an earlier copy of its S0 has made.
func (l *Listener) add(state *core.Conn, err error) (c *Conn, duplicate bool, evicted *Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case err != nil:
		l.gate.Stats.Unauthentic++
	case l.stopped:
		l.gate.Stats.Busy++
	default:
		c = newConn(state, l.socket, l.clock, l.log)
		c.listener = l
		added, first, evicted := l.gate.Add(state, c)
		if added {
			return c, false, evicted
		}
		return first, true, nil
	}
	return nil, false, nil
}

// offer is called, with its lock, when c has become acceptable or established.
func (l *Listener) offer(c *Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	beingEvicted := c.established && !l.gate.Confirm(c.core.ID(), c)
	if beingEvicted || c.offered {
		return
	}
	queued := l.accepts.Push(c)
	if queued {
		c.offered = true
	} else {
		c.core.Refuse(c.pump.Now())
	}
}

func (l *Listener) remove(c *Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.gate.Remove(c.core.ID(), c)
}
