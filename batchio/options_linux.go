package batchio

import "golang.org/x/sys/unix"

type option struct{ level, name, value int }

// configure sets the socket's options. It can do without any of them.
func (b *batched) configure(fd uintptr, cfg Config) {
	b.readBuffer = setBuffer(b.kernel, fd, unix.SO_RCVBUFFORCE, unix.SO_RCVBUF, cfg.ReadBuffer)
	b.writeBuffer = setBuffer(b.kernel, fd, unix.SO_SNDBUFFORCE, unix.SO_SNDBUF, cfg.WriteBuffer)

	// PROBE sets "don't fragment" and ignores the path MTU that ICMP claims; see ip(7).
	wildcard := b.local.Addr().IsUnspecified()
	b.dontFragment = true
	carriesIPv4 := wildcard || b.local.Addr().Is4()
	if carriesIPv4 {
		b.dontFragment = b.set(fd, option{unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_PROBE})
	}
	if b.ipv6 {
		b.dontFragment = b.set(fd, option{unix.IPPROTO_IPV6, unix.IPV6_MTU_DISCOVER, unix.IPV6_PMTUDISC_PROBE}) && b.dontFragment
	}
	packetInfo := option{unix.IPPROTO_IP, unix.IP_PKTINFO, 1}
	if b.ipv6 { // also reports IPv4 addresses, mapped
		packetInfo = option{unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO, 1}
	}
	if cfg.Portable {
		b.save(fd, packetInfo) // the portable driver sets it as it does on other systems
		return
	}
	if wildcard {
		b.set(fd, packetInfo)
	}
	b.configureECN(fd, carriesIPv4)
	if !cfg.DisableOffload && !b.kernel.garblesTrains() {
		// A kernel without GSO would ignore the control message and send one huge datagram.
		_, err := b.kernel.option(fd, unix.SOL_UDP, unix.UDP_SEGMENT)
		b.gso.Store(err == nil)
		b.gro = b.set(fd, option{unix.SOL_UDP, unix.UDP_GRO, 1})
	}
}

// set reports whether the kernel took o.
func (b *batched) set(fd uintptr, o option) bool {
	b.save(fd, o)
	return b.kernel.setOption(fd, o.level, o.name, o.value) == nil
}

// save notes the value that a borrowed socket has for o, so that restore can put it back.
func (b *batched) save(fd uintptr, o option) {
	if b.borrowed {
		// Early kernels with UDP_GRO cannot read it back; zero is its default.
		was, _ := b.kernel.option(fd, o.level, o.name)
		b.saved = append(b.saved, option{o.level, o.name, was})
	}
}

func (b *batched) restore() {
	// If the owner has closed the socket, there is nothing to restore.
	_ = b.raw.Control(func(fd uintptr) {
		for _, o := range b.saved {
			_ = b.kernel.setOption(fd, o.level, o.name, o.value)
		}
		if b.gro {
			b.discardQueued(fd)
		}
	})
}

// discardQueued empties the receive queue, since without GRO a train that is
// already there would be read as one datagram.
func (b *batched) discardQueued(fd uintptr) {
	// The kernel charges at least this much of the (doubled) buffer for a datagram,
	// which bounds the work under a flood.
	const minCharge = 256
	hdrs := make([]mmsghdr, 64)
	// Linux needs no buffer to drop a datagram, but qemu-user skips a read that has none.
	iov := unix.Iovec{Base: new(byte), Len: 1}
	for i := range hdrs {
		hdrs[i].Iov = &iov
		hdrs[i].Iovlen = 1
	}
	for range b.readBuffer/minCharge*2/len(hdrs) + 2 {
		if _, errno := b.kernel.recv(fd, hdrs); errno == unix.EAGAIN {
			return
		}
	}
}

// setBuffer asks for a buffer, past the system's cap if the process may, and returns the size granted.
func setBuffer(k kernel, fd uintptr, forced, capped, size int) int {
	if k.setOption(fd, unix.SOL_SOCKET, forced, size) != nil {
		_ = k.setOption(fd, unix.SOL_SOCKET, capped, size) // the outcome is read below
	}
	doubled, _ := k.option(fd, unix.SOL_SOCKET, capped)
	return doubled / 2
}

func probeReadBuffer(requested int) int {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return requested
	}
	defer func() { _ = unix.Close(fd) }()
	return setBuffer(linux{}, uintptr(fd), unix.SO_RCVBUFFORCE, unix.SO_RCVBUF, min(max(requested, 0), maxBuffer))
}
