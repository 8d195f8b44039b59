package batchio

import (
	"net"
	"syscall"
)

// batched is the driver on recvmmsg and sendmmsg.
type batched struct {
	*Socket
	raw     syscall.RawConn
	kernel  kernel
	ipv6    bool // the socket's family; it may carry IPv4 too
	classes trafficClasses
	saved   []option // a borrowed socket's options, as we found them
	lending lending
}

func newDriver(s *Socket, udp *net.UDPConn, cfg Config) (driver, error) {
	return newDriverOn(linux{}, s, udp, cfg)
}

func newDriverOn(k kernel, s *Socket, udp *net.UDPConn, cfg Config) (driver, error) {
	raw, err := udp.SyscallConn()
	if err != nil {
		return nil, err
	}
	b := &batched{Socket: s, raw: raw, kernel: k, ipv6: isIPv6(udp)}
	if err := raw.Control(func(fd uintptr) { b.configure(fd, cfg) }); err != nil {
		return nil, err
	}
	if cfg.Portable {
		p := newPortable(s)
		p.askForLocalAddresses()
		return unbatched{p, b}, nil
	}
	if !s.borrowed { // only Close can end the wait of a Serve that lends, and a wrapped connection may be closed without it
		b.lending.socket = b
		s.lender = &b.lending
	}
	return b, nil
}

// unbatched is the portable driver on a socket that has Linux's options.
type unbatched struct {
	*portable
	options *batched
}

func (u unbatched) restore() { u.options.restore() }
