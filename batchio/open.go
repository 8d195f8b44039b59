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
// takes all addresses of both families.
func Listen(address string, cfg Config) (*Socket, error) {
	cfg, err := cfg.resolve()
	if err != nil {
		return nil, err
	}
	var lc net.ListenConfig
	if cfg.ReusePort {
		lc.Control = func(_, _ string, raw syscall.RawConn) error {
			var refused error
			err := raw.Control(func(fd uintptr) { refused = reusePort(fd) })
			if refused != nil {
				return fmt.Errorf("batchio: Config.ReusePort: %w", refused)
			}
			return err
		}
	}
	conn, err := lc.ListenPacket(context.Background(), "udp", address)
	if err != nil {
		return nil, err
	}
	s := &Socket{conn: conn}
	if err := s.open(cfg); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return s, nil
}

// Wrap returns a Socket on conn, which stays the caller's. The Socket takes over
// conn's reads and deadlines until it is closed and Serve has returned. After that
// conn is as it was, except that it has no deadline, keeps its new buffer sizes,
// and may have lost datagrams that were waiting at Close.
//
// conn's addresses must be IP addresses with a port, and its deadlines must work.
func Wrap(conn net.PacketConn, cfg Config) (*Socket, error) {
	cfg, err := cfg.resolve()
	if err != nil {
		return nil, err
	}
	if conn == nil {
		return nil, errors.New("batchio: Wrap of a nil PacketConn")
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
