package batchio

import (
	"cmp"
	"errors"
	"net"
	"net/netip"
	"sync"
	"syscall"
)

// maxReadSize exceeds any datagram, and any train that GRO builds by default.
const maxReadSize = 1 << 16

// readControlSize exceeds the control messages that we ask for, since a borrowed socket
// may have more switched on.
const readControlSize = 256

var portableBuffers = sync.Pool{New: func() any { return new([maxReadSize]byte) }}

// portable moves one datagram a call, through package net unless a write must not wait.
type portable struct {
	*Socket
	udp  *net.UDPConn    // conn, if it has the calls that do not allocate
	peer netip.AddrPort  // set if udp is connected
	raw  syscall.RawConn // of udp, for writes that do not wait
	ipv6 bool            // udp's family; it may carry IPv4 too

	locals *localAddresses // nil unless udp is a wildcard that reports the address that was dialled
}

func newPortable(s *Socket) *portable {
	p := &portable{Socket: s}
	if udp, ok := s.conn.(*net.UDPConn); ok {
		p.udp = udp
		p.peer = addrPortOf(udp.RemoteAddr())
		p.raw, _ = udp.SyscallConn() // without it, every write may wait
		p.ipv6 = isIPv6(udp)
	}
	return p
}

func (p *portable) serve(handle func([]Message)) {
	buf := portableBuffers.Get().(*[maxReadSize]byte)
	defer portableBuffers.Put(buf)
	batch := make([]Message, 1)
	for streak := 0; !p.closed(); {
		n, from, local, err := p.readFrom(buf[:])
		p.received.calls.Add(1)
		switch {
		// Windows reports a datagram that was cut short; the others fill the buffer.
		case n == len(buf) || err != nil && errors.Is(err, errMessageSize):
			p.truncated.Add(1)
			streak++
			pauseAfter(streak)
		case err == nil && from.IsValid():
			streak = 0
			batch[0] = Message{Data: buf[:n:n], Addr: from, Local: local}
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

func (p *portable) readFrom(buf []byte) (n int, from netip.AddrPort, local netip.Addr, err error) {
	switch {
	case p.locals != nil:
		var size int
		n, size, _, from, err = p.udp.ReadMsgUDPAddrPort(buf, p.locals.control[:])
		if err == nil {
			local = p.locals.dialled(p.locals.control[:size])
		}
	case p.udp != nil:
		n, from, err = p.udp.ReadFromUDPAddrPort(buf)
	default:
		var addr net.Addr
		n, addr, err = p.conn.ReadFrom(buf)
		from = addrPortOf(addr)
	}
	return n, unmap(from), local, err
}

func (p *portable) write(msgs []Message) (first error) {
	p.writers.Add(1)
	defer p.writers.Add(-1)
	for i := range msgs {
		m := &msgs[i]
		source := p.source(m)
		for datagram := range m.Datagrams() {
			if p.closed() {
				return net.ErrClosed
			}
			err := p.writeTo(datagram, unmap(m.Addr), source)
			first = cmp.Or(first, p.wrote(datagram, m.Addr, err))
		}
	}
	return first
}

// wrote counts a call that has ended with err, and returns the error to report.
func (p *portable) wrote(datagram []byte, to netip.AddrPort, err error) error {
	p.sent.calls.Add(1)
	if err != nil {
		p.sent.errors.Add(1)
		return sendError(to, len(datagram), err)
	}
	p.sent.datagrams.Add(1)
	p.sent.bytes.Add(uint64(len(datagram)))
	return nil
}

func (p *portable) writeTo(datagram []byte, to netip.AddrPort, source []byte) (err error) {
	if source != nil && to.IsValid() {
		_, _, err = p.udp.WriteMsgUDPAddrPort(datagram, source, to)
		if !refusesSource(err) {
			return err
		}
	}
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
