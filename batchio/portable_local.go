package batchio

import (
	"errors"
	"net"
	"net/netip"
	"sync"
	"syscall"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// maxLocalAddresses bounds each cache of a [localAddresses]. A full one is emptied.
const maxLocalAddresses = 256

// localAddresses reads and writes the control messages that name a wildcard socket's own
// address. x/net allocates for each message, so the results are cached.
type localAddresses struct {
	ipv6 bool // the socket's family; it reports IPv4 addresses as mapped ones

	// Only Serve uses these two.
	control [readControlSize]byte
	parsed  map[string]netip.Addr

	mu      sync.Mutex
	sources map[netip.Addr][]byte
}

// askForLocalAddresses has a wildcard socket report the address that each datagram came to.
// Where x/net cannot ask for that, as on Windows, the system goes on choosing the source.
func (p *portable) askForLocalAddresses() {
	if !p.local.Addr().IsUnspecified() {
		return
	}
	var err error
	if p.ipv6 {
		err = ipv6.NewPacketConn(p.udp).SetControlMessage(ipv6.FlagDst, true)
	} else {
		err = ipv4.NewPacketConn(p.udp).SetControlMessage(ipv4.FlagDst, true)
	}
	if err == nil {
		p.locals = &localAddresses{ipv6: p.ipv6, parsed: map[string]netip.Addr{}, sources: map[netip.Addr][]byte{}}
	}
}

// dialled returns the address to reply from, given the control messages of a read, or zero.
func (l *localAddresses) dialled(control []byte) netip.Addr {
	local, known := l.parsed[string(control)]
	if !known {
		local = l.parse(control)
		remember(l.parsed, string(control), local)
	}
	return local
}

func (l *localAddresses) parse(control []byte) netip.Addr {
	var dst net.IP
	var ifindex int
	// Messages that cannot be parsed leave the destination unset.
	if l.ipv6 {
		var m ipv6.ControlMessage
		_ = m.Parse(control)
		dst, ifindex = m.Dst, m.IfIndex
	} else {
		var m ipv4.ControlMessage
		_ = m.Parse(control)
		dst = m.Dst
	}
	local, _ := netip.AddrFromSlice(dst)
	switch local := local.Unmap(); {
	case local.IsUnspecified() || local.IsMulticast():
		return netip.Addr{}
	case local.IsLinkLocalUnicast():
		return withZone(local, uint32(ifindex))
	default:
		return local
	}
}

// source returns the control message that sends m from its local address. It is nil if m has
// none, or if the system takes no such message, as the BSDs take none from x/net for IPv4.
func (p *portable) source(m *Message) []byte {
	l := p.locals
	if l == nil || !m.Local.IsValid() {
		return nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	control, known := l.sources[m.Local]
	if !known {
		control = marshalSource(m.Local.Unmap())
		remember(l.sources, m.Local, control)
	}
	return control
}

// marshalSource follows the family of the address, and not the socket's.
func marshalSource(local netip.Addr) []byte {
	if local.Is4() {
		return (&ipv4.ControlMessage{Src: local.AsSlice()}).Marshal()
	}
	return (&ipv6.ControlMessage{Src: local.AsSlice(), IfIndex: int(zoneIndex(local))}).Marshal()
}

// refusesSource reports whether a send may have failed for its source address, so that it is
// worth repeating without one. x/net reports a broadcast address as the one that was dialled,
// and nothing can be sent from that.
func refusesSource(err error) bool {
	return errors.Is(err, syscall.EINVAL) || errors.Is(err, syscall.EADDRNOTAVAIL) || errors.Is(err, syscall.ENETUNREACH)
}

func remember[K comparable, V netip.Addr | []byte](cache map[K]V, key K, value V) {
	if len(cache) >= maxLocalAddresses {
		clear(cache)
	}
	cache[key] = value
}
