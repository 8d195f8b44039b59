package tomtp

import (
	"context"
	"log/slog"
	"net"
	"time"

	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/protocols/tomtp/internal/core"
)

// Stats are a connection's counters.
type Stats struct {
	PacketsSent, PacketsReceived uint64
	SegmentsResent               uint64
	SegmentsRefused              uint64 // valid, but beyond the buffer or MaxStreams
	Malformed                    uint64 // packets dropped for their form
	Unauthentic                  uint64 // for their tag, key, type or id
	Replayed                     uint64 // as duplicates
	AddressChanges               uint64
	RolledOver, PeerRolledOver   bool
	Buffered                     int // bytes of the receive buffer in use
	RTT                          time.Duration
}

// Conn is a connection, which carries streams.
type Conn struct {
	pump     drive.Pump // its lock guards all below, and the streams
	core     *core.Conn
	socket   *drive.Writer
	listener *Listener       // of a connection that was not dialled
	released <-chan struct{} // of one that was: closed when its socket is
	log      *slog.Logger    // or nil

	changed     drive.Signal // for Dial and for closing
	incoming    drive.Signal
	blocked     []*Stream // those on which a call waits, each once however many do
	offered     bool      // to Accept
	established bool
	ended       bool
}

func newConn(state *core.Conn, socket *drive.Writer, clock drive.Clock, log *slog.Logger) *Conn {
	c := &Conn{core: state, socket: socket, log: log}
	c.pump.Init((*connDriver)(c), socket, clock)
	return c
}

// await waits, with the lock, until ok or the connection's end.
func (c *Conn) await(ctx context.Context, ok func() bool) error {
	for !ok() {
		if err := c.core.Err(); err != nil {
			return err
		}
		if err := c.changed.Wait(ctx, &c.pump); err != nil {
			return err
		}
	}
	return nil
}

// OpenStream returns the stream with this id, which the application picks and uses
// once. If both sides open one id, they share that stream. The peer learns of a
// stream from its first byte or its close.
//
// Count ids up by one or two. Used ids are remembered as runs, and after 65,536
// separate ones every new stream fails with [ErrTooManyStreams].
func (c *Conn) OpenStream(id uint32) (*Stream, error) {
	c.pump.Lock()
	defer c.pump.Unlock()
	return c.wrap(c.core.OpenStream(id))
}

// AcceptStream returns the next stream that the peer has begun and we have not opened.
func (c *Conn) AcceptStream(ctx context.Context) (s *Stream, err error) {
	err = c.incoming.Until(ctx, &c.pump, func() error {
		if !c.core.HasStream() {
			return drive.ErrWouldBlock
		}
		s, err = c.wrap(c.core.AcceptStream())
		return err
	})
	return s, err
}

func (c *Conn) wrap(s *core.Stream, err error) (*Stream, error) {
	if err != nil {
		return nil, err
	}
	return &Stream{conn: c, core: s}, nil
}

// ClaimedKey returns the identity that the peer claims. Nothing has proved it.
func (c *Conn) ClaimedKey() crypto.PublicKey {
	c.pump.Lock()
	defer c.pump.Unlock()
	return c.core.ClaimedKey()
}

// LocalAddr returns the socket's address.
func (c *Conn) LocalAddr() net.Addr { return net.UDPAddrFromAddrPort(c.socket.LocalAddr()) }

// RemoteAddr returns the peer's present address.
func (c *Conn) RemoteAddr() net.Addr {
	c.pump.Lock()
	defer c.pump.Unlock()
	return net.UDPAddrFromAddrPort(c.core.RemoteAddr())
}

// Err returns why the connection has ended, or nil.
func (c *Conn) Err() error {
	c.pump.Lock()
	defer c.pump.Unlock()
	return c.core.Err()
}

// Stats returns the counters, also after the end.
func (c *Conn) Stats() Stats {
	c.pump.Lock()
	defer c.pump.Unlock()
	return Stats(c.core.Stats())
}
