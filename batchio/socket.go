package batchio

import (
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"
)

// A driver is one way of moving a Socket's datagrams.
type driver interface {
	// serve reads until the Socket, or the connection under it, is closed.
	serve(handle func([]Message))
	write([]Message) error
	// tryWrite is write, up to the first datagram that would have to wait.
	tryWrite([]Message) (datagrams int, err error)
	// restore undoes the options that would surprise a borrowed socket's next user.
	restore()
}

// The states of a Socket. They let Close tell whether it can wait for the descriptor.
const (
	stateOpen     int32 = iota
	stateHandling       // Serve is in its handler
	stateClosed
)

// longAgo is a deadline that has passed.
var longAgo = time.Unix(1, 0)

// A Socket is a [Conn] on a UDP socket or another [net.PacketConn].
type Socket struct {
	conn     net.PacketConn
	borrowed bool // conn is the caller's, and outlives the Socket
	local    netip.AddrPort
	driver   driver
	lender   lender // or nil
	state    atomic.Int32

	mu        sync.Mutex // orders Close with the start and the end of Serve
	serving   bool
	unsettled bool         // Close has left the release of conn to Serve
	writers   atomic.Int32 // those that only a deadline can wake

	gso, ecn                atomic.Bool
	gro                     bool
	dontFragment            bool
	readBuffer, writeBuffer int
	sent, received          traffic
	fallbacks, truncated    atomic.Uint64
}

var _ TryWriter = (*Socket)(nil)

// LocalAddr returns the address that the socket is bound to.
func (s *Socket) LocalAddr() netip.AddrPort { return s.local }

// MaxDatagramSize implements [SizeLimiter]. It is zero unless "don't fragment" is set: on a UDP
// socket on Linux, and on one from [Listen] on macOS and Windows.
func (s *Socket) MaxDatagramSize() int {
	if !s.dontFragment {
		return 0
	}
	return maxTrainSize
}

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
		return errServing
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

// TryWriteBatch implements [TryWriter]. It takes nothing on Windows, or if s wraps
// something other than a [*net.UDPConn], since any write may wait there.
func (s *Socket) TryWriteBatch(msgs []Message) (datagrams int, err error) {
	if s.closed() {
		return 0, net.ErrClosed
	}
	datagrams, err = s.driver.tryWrite(msgs)
	if err != nil && s.closed() {
		err = net.ErrClosed
	}
	return datagrams, err
}

// WritesFor implements [TryWriter].
func (s *Socket) WritesFor(conn Conn) bool { return conn == Conn(s) }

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
	if s.lender != nil {
		s.lender.close()
	}
	// Closing a descriptor waits for its reader, which is fine unless that is in the handler.
	if !s.borrowed && was == stateOpen {
		return s.release()
	}
	s.setDeadline(longAgo)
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
	// The writers must see the deadline before it is lifted. One that ignores it is left behind.
	const step, maxWait = 100 * time.Microsecond, 100 * time.Millisecond
	for start := time.Now(); s.writers.Load() > 0 && time.Since(start) < maxWait; {
		time.Sleep(step)
	}
	s.setDeadline(time.Time{})
	return nil
}

func (s *Socket) closed() bool { return s.state.Load() == stateClosed }

// setDeadline ignores errors: a connection that is closed has nobody to wake.
func (s *Socket) setDeadline(t time.Time) {
	_ = s.conn.SetReadDeadline(t)
	_ = s.conn.SetWriteDeadline(t)
}
