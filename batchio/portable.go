package batchio

import (
	"errors"
	"net"
	"net/netip"
	"sync"
)

// maxReadSize exceeds any datagram, and any train that GRO builds by default.
const maxReadSize = 1 << 16

var portableBuffers = sync.Pool{New: func() any { return new([maxReadSize]byte) }}

// portable moves one datagram a call, through package net alone.
type portable struct {
	*Socket
	udp  *net.UDPConn   // conn, if it has the calls that do not allocate
	peer netip.AddrPort // set if udp is connected
}

func newPortable(s *Socket) *portable {
	p := &portable{Socket: s}
	if udp, ok := s.conn.(*net.UDPConn); ok {
		p.udp, p.peer = udp, addrPortOf(udp.RemoteAddr())
	}
	return p
}

func (p *portable) serve(handle func([]Message)) {
	buf := portableBuffers.Get().(*[maxReadSize]byte)
	defer portableBuffers.Put(buf)
	batch := make([]Message, 1)
	for streak := 0; !p.closed(); {
		n, from, err := p.readFrom(buf[:])
		p.received.calls.Add(1)
		switch {
		// Windows reports a datagram that was cut short; the others fill the buffer.
		case n == len(buf) || err != nil && errors.Is(err, errMessageSize):
			p.truncated.Add(1)
			streak++
			pauseAfter(streak)
		case err == nil && from.IsValid():
			streak = 0
			batch[0] = Message{Data: buf[:n:n], Addr: from}
			p.deliver(handle, batch)
		case p.survives(err):
			p.received.errors.Add(1)
			streak++
			pauseAfter(streak)
		default:
			return
		}
	}
}

func (p *portable) readFrom(buf []byte) (int, netip.AddrPort, error) {
	if p.udp != nil {
		n, from, err := p.udp.ReadFromUDPAddrPort(buf)
		return n, unmap(from), err
	}
	n, from, err := p.conn.ReadFrom(buf)
	return n, addrPortOf(from), err
}

func (p *portable) write(msgs []Message) (first error) {
	p.writers.RLock()
	defer p.writers.RUnlock()
	for i := range msgs {
		m := &msgs[i]
		for datagram := range m.Datagrams() {
			if p.closed() {
				return net.ErrClosed
			}
			p.sent.calls.Add(1)
			err := p.writeTo(datagram, unmap(m.Addr))
			if err == nil {
				p.sent.datagrams.Add(1)
				continue
			}
			p.sent.errors.Add(1)
			if first == nil {
				first = sendError(m.Addr, len(datagram), err)
			}
		}
	}
	return first
}

func (p *portable) writeTo(datagram []byte, to netip.AddrPort) (err error) {
	switch {
	case !to.IsValid():
		err = errNoAddress
	case p.udp == nil:
		_, err = p.conn.WriteTo(datagram, net.UDPAddrFromAddrPort(to))
	case to == p.peer:
		_, err = p.udp.Write(datagram)
	default:
		_, err = p.udp.WriteToUDPAddrPort(datagram, to)
	}
	return err
}

func (*portable) restore() {}
