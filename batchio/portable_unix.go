//go:build unix

package batchio

import (
	"cmp"
	"errors"
	"net/netip"
	"sync"

	"golang.org/x/sys/unix"
)

// A sendCall is the arguments and the result of one send, pooled so that none allocates.
type sendCall struct {
	datagram []byte
	source   []byte        // a control message, or nil
	to       unix.Sockaddr // nil for the peer of a connected socket
	to4      unix.SockaddrInet4
	to6      unix.SockaddrInet6
	err      error
	run      func(fd uintptr)
}

var sendCalls = sync.Pool{New: func() any {
	c := new(sendCall)
	c.run = func(fd uintptr) {
		// Package net has made the descriptor non-blocking.
		if c.source != nil {
			_, c.err = unix.SendmsgN(int(fd), c.datagram, c.source, c.to, 0)
			if !refusesSource(c.err) {
				return
			}
		}
		if c.to == nil {
			_, c.err = unix.Write(int(fd), c.datagram)
		} else {
			c.err = unix.Sendto(int(fd), c.datagram, 0, c.to)
		}
	}
	return c
}}

func (p *portable) tryWrite(msgs []Message) (datagrams int, first error) {
	if p.raw == nil {
		return 0, nil
	}
	c := sendCalls.Get().(*sendCall)
	defer sendCalls.Put(c)
	for i := range msgs {
		m := &msgs[i]
		if !p.address(c, unmap(m.Addr)) {
			break
		}
		c.source = p.source(m)
		for datagram := range m.Datagrams() {
			c.datagram = datagram
			err := p.raw.Control(c.run)
			c.datagram = nil
			if err == nil {
				err = c.err
			}
			if errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EINTR) {
				return datagrams, first
			}
			datagrams++
			first = cmp.Or(first, p.wrote(datagram, m.Addr, err))
		}
	}
	return datagrams, first
}

// address sets c's destination. It reports false for one that is left to package
// net, which looks up zones and words the errors.
func (p *portable) address(c *sendCall, to netip.AddrPort) bool {
	switch ip := to.Addr(); {
	case !ip.IsValid() || ip.Zone() != "":
		return false
	case p.peer.IsValid():
		c.to = nil
		return to == p.peer
	case p.ipv6:
		c.to6 = unix.SockaddrInet6{Port: int(to.Port()), Addr: ip.As16()}
		c.to = &c.to6
	case ip.Is4():
		c.to4 = unix.SockaddrInet4{Port: int(to.Port()), Addr: ip.As4()}
		c.to = &c.to4
	default:
		return false
	}
	return true
}
