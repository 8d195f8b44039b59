package batchio

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

// A driver is one way of moving a Socket's datagrams.
type driver interface {
	// serve reads until the Socket, or the connection under it, is closed.
	serve(handle func([]Message))
	write([]Message) error
	// restore undoes the options that would surprise a borrowed socket's next user.
	restore()
}

// The states of a Socket. They let Close tell whether it can wait for the descriptor.
const (
	stateOpen     int32 = iota
	stateHandling       // Serve is in its handler
	stateClosed
)

// A Socket is a [Conn] on a UDP socket or another [net.PacketConn].
type Socket struct {
	conn     net.PacketConn
	borrowed bool // conn is the caller's, and outlives the Socket
	local    netip.AddrPort
	driver   driver
	state    atomic.Int32

	mu        sync.Mutex // orders Close with the start and the end of Serve
	serving   bool
	unsettled bool         // Close has left the release of conn to Serve
	writers   sync.RWMutex // read-locked by writers that only a deadline can wake

	gso                     atomic.Bool
	gro                     bool
	readBuffer, writeBuffer int
	sent, received          traffic
	fallbacks, truncated    atomic.Uint64
}

var _ Conn = (*Socket)(nil)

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

// LocalAddr returns the address that the socket is bound to.
func (s *Socket) LocalAddr() netip.AddrPort { return s.local }

// Serve implements [Conn]. It also ends if a wrapped connection is closed.
func (s *Socket) Serve(handle func([]Message)) error {
	if err := s.startServing(); err != nil {
		return err
	}
	defer s.stopServing()
	s.driver.serve(handle)
	return net.ErrClosed
}

func (s *Socket) startServing() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed() {
		return net.ErrClosed
	}
	if s.serving {
		return errors.New("batchio: Serve is already running")
	}
	s.serving = true
	return nil
}

func (s *Socket) stopServing() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.serving = false
	s.state.CompareAndSwap(stateHandling, stateOpen) // the handler panicked
	if s.unsettled {
		_ = s.release() // Close has returned, so nobody is left to tell
	}
}

// deliver passes msgs to handle, unless the socket is closed.
func (s *Socket) deliver(handle func([]Message), msgs []Message) {
	if len(msgs) > 0 && s.state.CompareAndSwap(stateOpen, stateHandling) {
		s.received.moved(msgs)
		handle(msgs)
		s.state.CompareAndSwap(stateHandling, stateOpen)
	}
}

// WriteBatch implements [Conn]. It waits only while the kernel's send buffer is full.
func (s *Socket) WriteBatch(msgs []Message) error {
	if s.closed() {
		return net.ErrClosed
	}
	err := s.driver.write(msgs)
	if err != nil && s.closed() {
		return net.ErrClosed
	}
	return err
}

// Close ends Serve and any waiting WriteBatch. A socket from [Listen] gives up its
// port at once or, if a handler is running, before Serve returns. Closing again
// does nothing.
func (s *Socket) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	was := s.state.Swap(stateClosed)
	if was == stateClosed {
		return nil
	}
	// Closing a descriptor waits for its reader, which is fine unless that is in the handler.
	if !s.borrowed && was == stateOpen {
		return s.release()
	}
	s.setDeadline(time.Unix(1, 0))
	if s.borrowed {
		s.driver.restore()
	}
	if s.serving {
		s.unsettled = true
		return nil
	}
	return s.release()
}

// release closes the connection, or hands a borrowed one back.
func (s *Socket) release() error {
	if !s.borrowed {
		return s.conn.Close()
	}
	s.writers.Lock()
	defer s.writers.Unlock()
	s.setDeadline(time.Time{})
	return nil
}

func (s *Socket) closed() bool { return s.state.Load() == stateClosed }

// setDeadline ignores errors: a connection that is closed has nobody to wake.
func (s *Socket) setDeadline(t time.Time) {
	_ = s.conn.SetReadDeadline(t)
	_ = s.conn.SetWriteDeadline(t)
}
