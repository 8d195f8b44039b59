package simnet

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/wiresocket-go/stack/batchio"
)

const (
	defaultReadBuffer = 4 << 20
	maxBatch          = 64
	firstEphemeral    = 1 << 15
)

// A Socket is a host's [batchio.Conn]. It starts no goroutine, and Serve blocks
// durably in the sense of [testing/synctest].
type Socket struct {
	network *Network
	addr    netip.AddrPort
	wake    chan struct{}

	// Guarded by the network's lock.
	queue           []*packet
	queued, limit   int // bytes, with headers
	serving, closed bool
}

var _ batchio.TryWriter = (*Socket)(nil)

// MaxDatagramSize implements [batchio.SizeLimiter]. A link drops what exceeds its MTU.
func (s *Socket) MaxDatagramSize() int { return maxDatagram }

// Pair opens two sockets on free ports, of 192.0.2.1 and 192.0.2.2, and connects
// them by link. The path's Up is from client to server. It panics if either
// address has no port left.
func (n *Network) Pair(link Link) (client, server *Socket, path *Path) {
	open := func(addr string) *Socket {
		s, err := n.Listen(netip.MustParseAddrPort(addr))
		if err != nil {
			panic(err)
		}
		return s
	}
	client = open("192.0.2.1:0")
	server = open("192.0.2.2:0")
	return client, server, n.Connect(client.addr, server.addr, link)
}

// Listen opens a socket on addr; port 0 picks a free one. Paths belong to
// addresses, so a socket that takes the address of a closed one has its paths.
func (n *Network) Listen(addr netip.AddrPort) (*Socket, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if !addr.IsValid() || addr.Addr().IsUnspecified() {
		return nil, fmt.Errorf("simnet: listen on %v: not a host's address", addr)
	}
	if addr.Port() == 0 {
		addr = n.freePort(addr.Addr())
	}
	if n.sockets[addr] != nil {
		return nil, fmt.Errorf("simnet: listen on %v: address in use", addr)
	}
	if n.epoch.IsZero() {
		n.epoch = time.Now()
	}
	n.pump() // what arrived while nobody listened is lost
	s := &Socket{network: n, addr: addr, wake: make(chan struct{}, 1), limit: defaultReadBuffer}
	n.sockets[addr] = s
	n.pump()
	return s, nil
}

// freePort returns ip with a port that is free or, if none is, with one in use.
func (n *Network) freePort(ip netip.Addr) (addr netip.AddrPort) {
	for range firstEphemeral {
		n.lastPort++
		addr = netip.AddrPortFrom(ip, n.lastPort|firstEphemeral)
		if n.sockets[addr] == nil {
			break
		}
	}
	return addr
}

// pump moves what has arrived into the sockets, and sets the timer for the rest.
func (n *Network) pump() {
	now := time.Since(n.epoch)
	for p := n.arrival(now); p != nil; p = n.arrival(now) {
		switch s := n.sockets[p.To]; {
		case s == nil:
			p.pipe.stats.Dropped.Unreachable++
			n.spare.put(p)
		case s.queued+p.charge() > s.limit:
			p.pipe.stats.Dropped.Overflow++
			n.spare.put(p)
		default:
			p.pipe.delivered(len(p.Data))
			s.queue = append(s.queue, p)
			s.queued += p.charge()
			s.signal()
		}
	}
	next := n.flight.next()
	if len(n.sockets) == 0 {
		next = Never
	}
	switch {
	case next == n.timerAt:
	case next == Never:
		n.timer.Stop()
	case n.timer == nil:
		n.timer = time.AfterFunc(next-now, n.lockAndPump)
	default:
		n.timer.Reset(next - now)
	}
	n.timerAt = next
}

func (n *Network) lockAndPump() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.pump()
}

// charge is what p takes of a receive buffer.
func (p *packet) charge() int { return len(p.Data) + headerSize }

func (s *Socket) signal() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// LocalAddr returns the host's own address, which [Network.Rebind] does not change.
func (s *Socket) LocalAddr() netip.AddrPort { return s.addr }

// SetReadBuffer bounds the bytes that wait for Serve, counting 28 of headers for
// each datagram. The default is 4 MiB.
func (s *Socket) SetReadBuffer(bytes int) {
	s.network.mu.Lock()
	defer s.network.mu.Unlock()
	s.limit = bytes
}

// Serve implements [batchio.Conn]. Each message is one datagram.
func (s *Socket) Serve(handle func([]batchio.Message)) error {
	if !s.setServing(true) {
		return errors.New("simnet: Serve is already running")
	}
	defer s.setServing(false)
	var (
		batch []*packet
		msgs  []batchio.Message
		open  bool
	)
	for {
		batch, open = s.exchange(batch)
		if !open {
			return net.ErrClosed
		}
		if len(batch) == 0 {
			<-s.wake
			continue
		}
		msgs = msgs[:0]
		for _, p := range batch {
			msgs = append(msgs, batchio.Message{Data: slices.Clip(p.Data), Addr: p.From, ECN: p.ECN})
		}
		for part := range slices.Chunk(msgs, maxBatch) {
			if !s.isClosed() {
				handle(part)
			}
		}
	}
}

// setServing reports whether that was a change.
func (s *Socket) setServing(serving bool) bool {
	s.network.mu.Lock()
	defer s.network.mu.Unlock()
	was := s.serving
	s.serving = serving
	return was != serving
}

// exchange gives back the packets that have been handled, for those that wait.
func (s *Socket) exchange(handled []*packet) (waiting []*packet, open bool) {
	s.network.mu.Lock()
	defer s.network.mu.Unlock()
	for _, p := range handled {
		s.queued -= p.charge()
		s.network.spare.put(p)
	}
	waiting = s.queue
	s.queue = handled[:0]
	return waiting, !s.closed
}

func (s *Socket) isClosed() bool {
	s.network.mu.Lock()
	defer s.network.mu.Unlock()
	return s.closed
}

// WriteBatch implements [batchio.Conn]. It never waits. A datagram over UDP's limit
// of 65,507 bytes fails with [batchio.ErrTooLarge]; all other drops are silent.
func (s *Socket) WriteBatch(msgs []batchio.Message) error {
	_, err := s.TryWriteBatch(msgs)
	return err
}

// WritesFor implements [batchio.TryWriter].
func (s *Socket) WritesFor(conn batchio.Conn) bool { return conn == batchio.Conn(s) }

// TryWriteBatch implements [batchio.TryWriter]. An open socket takes every datagram.
func (s *Socket) TryWriteBatch(msgs []batchio.Message) (datagrams int, first error) {
	if s.isClosed() {
		return 0, net.ErrClosed
	}
	n := s.network
	now := time.Since(n.epoch)
	for i := range msgs {
		to := netip.AddrPortFrom(msgs[i].Addr.Addr().Unmap(), msgs[i].Addr.Port())
		for data := range msgs[i].Datagrams() {
			datagrams++
			if len(data) <= maxDatagram {
				n.SendDatagram(now, Datagram{From: s.addr, To: to, Data: data, ECN: msgs[i].ECN})
			} else if first == nil {
				first = fmt.Errorf("simnet: send %d bytes to %v: %w", len(data), to, batchio.ErrTooLarge)
			}
		}
	}
	n.lockAndPump()
	return datagrams, first
}

// Close implements [batchio.Conn]. The address is free at once, and what the socket
// has sent still arrives. Closing again does nothing.
func (s *Socket) Close() error {
	n := s.network
	n.mu.Lock()
	defer n.mu.Unlock()
	if !s.closed {
		s.closed = true
		s.queue = nil
		delete(n.sockets, s.addr)
		s.signal()
		n.pump()
	}
	return nil
}
