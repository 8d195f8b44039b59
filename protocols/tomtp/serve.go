package tomtp

import (
	"bytes"
	"crypto/rand"
	mathrand "math/rand/v2"
	"slices"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/protocols/tomtp/codec"
	"github.com/wiresocket-go/stack/protocols/tomtp/internal/core"
)

const (
	maxHellos  = 256  // first packets that wait for Diffie-Hellman
	maxBacklog = 1024 // connections that wait for Accept before new S0s are refused
)

// hello is an S0 on its way to the goroutine that does Diffie-Hellman.
type hello struct {
	from   core.Route
	packet []byte
}

func (l *Listener) serve() {
	_ = l.socket.Serve(l.receive) // it fails only by being closed
	close(l.hellos)
	for _, c := range l.stop() {
		c.kill(ErrClosed)
	}
}

// receive takes a connection's lock once for each run of its packets.
func (l *Listener) receive(msgs []batchio.Message) {
	var (
		c      *Conn  // locked
		prefix []byte // type and id of its last packet, if that was DATA
		now    = l.clock.Now()
	)
	release := func() {
		if c != nil {
			c.run()
			c.pump.Unlock()
		}
	}
	for i := range msgs {
		from := routeOf(&msgs[i])
		for packet := range msgs[i].Datagrams() {
			if prefix == nil || !bytes.HasPrefix(packet, prefix) {
				to := l.route(from, packet)
				if to == nil {
					continue
				}
				if to != c {
					release()
					c = to
					c.pump.Lock()
					now = c.pump.Now()
				}
				if prefix = nil; codec.Type(packet[1]) == codec.Data {
					prefix = packet[:codec.Data.HeaderSize()]
				}
			}
			c.core.Receive(now, from, packet)
		}
	}
	release()
}

// route returns a packet's connection. It queues the S0 of a new one, and never waits.
func (l *Listener) route(from core.Route, packet []byte) *Conn {
	l.mu.Lock()
	defer l.mu.Unlock()
	c, respond := l.gate.Route(l.clock.Now(), from.Addr.Addr(), packet)
	switch {
	case !respond:
	case l.stopped || len(l.backlog) >= maxBacklog || len(l.hellos) == maxHellos:
		l.gate.Stats.Busy++
	default:
		l.hellos <- hello{from, slices.Clone(packet)}
	}
	return c
}

// respond runs on one goroutine, so that strangers can take one core at most.
func (l *Listener) respond() {
	for h := range l.hellos {
		settings := l.settings
		settings.Seed = mathrand.Uint64()
		c, twin, evicted := l.add(core.Respond(l.clock.Now(), settings, rand.Reader, l.key, h.from, h.packet))
		if evicted != nil {
			evicted.kill(ErrTimeout)
		}
		if c == nil {
			continue
		}
		c.pump.Lock()
		if twin {
			c.core.Receive(c.pump.Now(), h.from, h.packet)
		}
		c.run()
		c.pump.Unlock()
	}
}

// add returns the new connection, if any, or its twin from an earlier copy of its S0.
func (l *Listener) add(state *core.Conn, err error) (c *Conn, twin bool, evicted *Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case err != nil:
		l.gate.Stats.Unauthentic++
	case l.stopped:
		l.gate.Stats.Busy++
	default:
		c = newConn(state, l.socket, l.clock, l, l.log)
		added, first, evicted := l.gate.Add(state, c)
		if added {
			return c, false, evicted
		}
		return first, true, nil
	}
	return nil, false, nil
}

func (l *Listener) progressed(c *Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case c.established && !l.gate.Confirm(c.core.ID(), c): // it is being evicted
	case c.offered:
	case l.stopped:
		c.core.Refuse(c.pump.Now())
	default:
		c.offered, l.backlog = true, append(l.backlog, c)
		l.arrivals.Wake()
	}
}

func (l *Listener) ended(c *Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.gate.Remove(c.core.ID(), c)
}
