package batchio

import (
	"context"
	"errors"
	"fmt"
	"net"
	"syscall"
	"time"
)

// Listen opens a UDP socket on address, which is "host:port". As with
// [net.ListenPacket], port 0 picks a free port, and an empty or unspecified host
// takes all addresses of both families. A system without dual-stack sockets, such as
// OpenBSD, takes one family: IPv6 for "[::]", and otherwise IPv4. See [ListenDualStack].
func Listen(address string, cfg Config) (*Socket, error) { return listenOn("udp", address, cfg) }

func listenOn(network, address string, cfg Config) (*Socket, error) {
	cfg, err := cfg.resolve()
	if err != nil {
		return nil, err
	}
	var lc net.ListenConfig
	if cfg.ReusePort {
		lc.Control = func(_, _ string, raw syscall.RawConn) error { return sharePort(raw) }
	}
	conn, err := lc.ListenPacket(context.Background(), network, address)
	if err != nil {
		return nil, err
	}
	s := &Socket{conn: conn}
	if err := s.open(cfg); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return s, nil
}

// ListenGroup opens n sockets on one address, over which Linux spreads peers by their
// address. Unless cfg.ReusePort is set, it fails if the port is in use, even by
// another group. More than one socket needs a system that has [Config.ReusePort].
func ListenGroup(address string, n int, cfg Config) ([]*Socket, error) {
	if n < 1 {
		return nil, fmt.Errorf("batchio: ListenGroup of %d sockets", n)
	}
	// The first socket binds alone and allows sharing only afterwards, so the port is
	// never free in between, and never one that another group has.
	first, err := Listen(address, cfg)
	if err != nil {
		return nil, err
	}
	group := []*Socket{first}
	if n > 1 {
		err = first.sharePort()
	}
	cfg.ReusePort = true
	for err == nil && len(group) < n {
		var next *Socket
		next, err = Listen(first.local.String(), cfg)
		if err == nil {
			group = append(group, next)
		}
	}
	if err != nil {
		for _, s := range group {
			_ = s.Close() // the first error says more
		}
		return nil, err
	}
	return group, nil
}

// sharePort lets other sockets bind the address of s, which Listen has opened.
func (s *Socket) sharePort() error {
	raw, err := s.conn.(*net.UDPConn).SyscallConn()
	if err != nil {
		return err
	}
	return sharePort(raw)
}

func sharePort(raw syscall.RawConn) error {
	var refused error
	err := raw.Control(func(fd uintptr) { refused = reusePort(fd) })
	if refused != nil {
		return fmt.Errorf("batchio: Config.ReusePort: %w", refused)
	}
	return err
}

// Wrap returns a Socket on conn, which stays the caller's. The Socket takes over
// conn's reads and deadlines until it is closed and Serve has returned. After that
// conn is as it was, except that it has no deadline, keeps its new buffer sizes,
// and may have lost datagrams that were waiting at Close.
//
// conn's addresses must be IP addresses with a port, and its deadlines must work.
// Wrap refuses a Unix socket, whose addresses are paths. To use one, put it behind a
// PacketConn that gives each path an IP address.
func Wrap(conn net.PacketConn, cfg Config) (*Socket, error) {
	cfg, err := cfg.resolve()
	if err != nil {
		return nil, err
	}
	if conn == nil {
		return nil, errors.New("batchio: Wrap of a nil PacketConn")
	}
	if hasPathAddresses(conn) {
		return nil, fmt.Errorf("batchio: Wrap of a Unix socket, which has no IP address and port: %w", errors.ErrUnsupported)
	}
	s := &Socket{conn: conn, borrowed: true}
	if err := s.open(cfg); err != nil {
		return nil, err
	}
	s.setDeadline(time.Time{})
	return s, nil
}

func (s *Socket) open(cfg Config) (err error) {
	s.local = addrPortOf(s.conn.LocalAddr())
	// A type that only embeds a UDPConn may have its own ReadFrom, which must be used.
	if udp, ok := s.conn.(*net.UDPConn); ok {
		s.driver, err = newDriver(s, udp, cfg)
	} else {
		s.driver = newPortable(s)
	}
	return err
}
