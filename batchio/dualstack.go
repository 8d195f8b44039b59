package batchio

import (
	"cmp"
	"errors"
	"net/netip"
	"sync"
	"sync/atomic"
	"syscall"
)

// portTries is how many ports are tried in search of one that is free in both families.
const portTries = 16

// ListenDualStack opens a free port on all addresses of every family that the host has,
// which is what a client needs. On most systems that is the [*Socket] of Listen(":0", cfg).
// Where a socket has one family only, as on OpenBSD, it is a Conn on two sockets with one port.
func ListenDualStack(cfg Config) (Conn, error) {
	return listenDualStack(func(network, address string) (*Socket, error) { return listenOn(network, address, cfg) })
}

func listenDualStack(listen func(network, address string) (*Socket, error)) (Conn, error) {
	for try := 1; ; try++ {
		first, err := listen("udp", ":0")
		if err != nil {
			return nil, err
		}
		if !first.local.Addr().Is4() { // package net chooses IPv6 if that carries IPv4 too, or if there is no IPv4
			return first, nil
		}
		second, err := listen("udp6", netip.AddrPortFrom(netip.IPv6Unspecified(), first.local.Port()).String())
		switch {
		case err == nil:
			return &socketPair{v4: first, v6: second}, nil
		case lacksIPv6(err):
			return first, nil
		}
		_ = first.Close() // err says more
		if !errors.Is(err, syscall.EADDRINUSE) || try == portTries {
			return nil, err
		}
	}
}

// lacksIPv6 reports whether an IPv6 socket has failed for a lasting cause. Systems name the
// absence of IPv6 in many ways, so it lists the causes that pass instead.
func lacksIPv6(err error) bool {
	return !errors.Is(err, syscall.EADDRINUSE) && !errors.Is(err, syscall.EMFILE) && !errors.Is(err, syscall.ENFILE)
}

// A socketPair is a [Conn] on a socket for each family.
type socketPair struct {
	v4, v6   *Socket
	serving  atomic.Bool
	handling sync.Mutex // keeps the calls of the handler from overlapping
}

var (
	_ TryWriter   = (*socketPair)(nil)
	_ SizeLimiter = (*socketPair)(nil)
)

func (p *socketPair) Serve(handle func([]Message)) error {
	if p.serving.Swap(true) {
		return errServing
	}
	defer p.serving.Store(false)
	inTurn := func(msgs []Message) {
		p.handling.Lock()
		defer p.handling.Unlock()
		if !p.v4.closed() {
			handle(msgs)
		}
	}
	var other sync.WaitGroup
	other.Go(func() { _ = p.v6.Serve(inTurn) }) // it ends as the first does, by Close
	err := p.v4.Serve(inTurn)
	other.Wait()
	return err
}

// next returns the socket for the first message, and the messages in a row that go by it.
func (p *socketPair) next(msgs []Message) (*Socket, []Message) {
	socket := p.socketFor(&msgs[0])
	n := 1
	for n < len(msgs) && p.socketFor(&msgs[n]) == socket {
		n++
	}
	return socket, msgs[:n]
}

func (p *socketPair) socketFor(m *Message) *Socket {
	if m.Addr.Addr().Unmap().Is6() {
		return p.v6
	}
	return p.v4
}

func (p *socketPair) WriteBatch(msgs []Message) (first error) {
	for len(msgs) > 0 {
		socket, run := p.next(msgs)
		first = cmp.Or(first, socket.WriteBatch(run))
		msgs = msgs[len(run):]
	}
	return first
}

func (p *socketPair) TryWriteBatch(msgs []Message) (datagrams int, first error) {
	offered := 0
	for len(msgs) > 0 && datagrams == offered {
		socket, run := p.next(msgs)
		for i := range run {
			offered += run[i].count()
		}
		n, err := socket.TryWriteBatch(run)
		datagrams += n
		first = cmp.Or(first, err)
		msgs = msgs[len(run):]
	}
	return datagrams, first
}

func (p *socketPair) WritesFor(conn Conn) bool { return conn == Conn(p) }

func (p *socketPair) MaxDatagramSize() int {
	return min(p.v4.MaxDatagramSize(), p.v6.MaxDatagramSize())
}

// LocalAddr returns the IPv6 wildcard, as a dual-stack socket does.
func (p *socketPair) LocalAddr() netip.AddrPort { return p.v6.local }

func (p *socketPair) Stats() Stats { return p.v4.Stats().Add(p.v6.Stats()) }

func (p *socketPair) Close() error { return errors.Join(p.v4.Close(), p.v6.Close()) }
