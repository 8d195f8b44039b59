// Package core is TomTP's transport without I/O. It starts no goroutine, takes no
// lock and reads no clock: packets and the time go in, and packets and the next
// deadline come out.
package core

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/protocols/tomtp/codec"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/transport"
)

const (
	never = reliability.Never

	maxAckDelay = 20 * time.Millisecond // 25 ms are allowed, and a timer may be late
	keepalive   = 10 * time.Second
	idleTimeout = 30 * time.Second // also the life of an unconfirmed connection
	closeTries  = 3
	lingerRTOs  = 3 // how long keys outlive a close or a rollover

	initialPackets = 10 // the first congestion window

	// FirstWindow is the window that a peer is assumed to have until it announces one.
	FirstWindow = 65535
	// MaxStreams is how many streams may be open on a connection.
	MaxStreams = 256
	// LastSN is the last sequence number in ordinary use; the rest are for closing.
	LastSN = codec.MaxSN - closeTries
)

var lossRules = reliability.ClassicLoss{Threshold: 3, InitialRTO: time.Second, MinRTO: 200 * time.Millisecond, MaxRTO: time.Minute}

// The errors that package tomtp documents.
var (
	ErrClosed         = fmt.Errorf("tomtp: closed here: %w", net.ErrClosed)
	ErrClosedByPeer   = fmt.Errorf("tomtp: closed by the peer: %w", net.ErrClosed)
	ErrTimeout        = fmt.Errorf("tomtp: no answer from the peer: %w", net.ErrClosed)
	ErrKeysExhausted  = fmt.Errorf("tomtp: sequence numbers ran out: %w", net.ErrClosed)
	ErrStreamUsed     = errors.New("tomtp: stream id already used")
	ErrTooManyStreams = errors.New("tomtp: too many streams")
)

// Config holds a connection's settings. The caller has checked them and filled in the defaults.
type Config struct {
	Buffer        int    // bytes, each way
	RolloverAfter uint64 // the last sn under the first key
	CloseAfter    uint64 // and under the second
	EarlyData     bool   // a responder delivers it before confirmation
	Seed          uint64
}

// Route is where a packet comes from, and so where its answer goes.
type Route struct {
	Addr  netip.AddrPort
	Local netip.Addr
}

// Stats are a connection's counters.
type Stats struct {
	PacketsSent, PacketsReceived uint64
	SegmentsResent               uint64
	SegmentsRefused              uint64 // valid, but beyond the buffer or the limit on streams
	Malformed                    uint64 // packets dropped for their form
	Unauthentic                  uint64 // for their tag, key, type or id
	Replayed                     uint64 // as duplicates
	AddressChanges               uint64
	RolledOver, PeerRolledOver   bool
	Buffered                     int // bytes of the receive buffer in use
	RTT                          time.Duration
}

type state uint8

const (
	handshaking state = iota // an initiator lacks R0, a responder the first DATA
	open
	closing  // we have closed, and wait for the answer
	draining // the peer has closed, and may do so again
	done
)

// Conn is one end of a connection.
type Conn struct {
	cfg     Config
	role    codec.Role
	session *codec.Session
	route   transport.Route
	state   state
	err     error
	stats   Stats
	hello   *handshakeState // nil once the peer has sent DATA

	previous      previousPath
	routeRepeated bool // more than one newest packet has come by route
	sendErrors    drive.SendErrors
	batchHasData  bool // the last that Pull filled

	sn       uint64 // the last that was sealed
	replay   [2]transport.ReplayWindow
	newest   uint64 // the highest rank received
	windowAt uint64 // the rank of the packet that set peerWindow

	sentAt, heardAt time.Duration
	forgetAt        time.Duration // when the peer's first key goes
	closeAt         time.Duration // the next step of a close
	closesSent      int
	closeOwed       bool // a close must leave now
	owed            bool // a DATA must leave now, even an empty one

	streams       map[uint32]*Stream
	finished      reliability.Ranges // ids, by finishedKey
	unaccepted    []*Stream
	flushing      bool // Finish was called
	streamRefused bool // the peer's last new stream was one too many

	engine reliability.Engine
	scheduler
	acker
}

func newConn(now time.Duration, cfg Config, role codec.Role, session *codec.Session, route Route) *Conn {
	c := &Conn{
		cfg: cfg, role: role, session: session, route: transport.NewRoute(route.address()), streams: map[uint32]*Stream{},
		sentAt: now, heardAt: now, forgetAt: never, hello: &handshakeState{confirmAt: never},
		scheduler: scheduler{peerWindow: FirstWindow, prober: prober{timerAt: never}},
		acker:     acker{announced: cfg.Buffer},
	}
	c.engine.Init(reliability.EngineConfig{Path: reliability.PathConfig{
		PacketSize: codec.PacketSize, InitialPackets: initialPackets, MaxAckDelay: maxAckDelay, Seed: cfg.Seed, Classic: &lossRules,
	}})
	c.engine.Attach(segmentSource{c})
	c.engine.Attach(ackSource{c})
	return c
}

// Err returns why the connection has ended, or nil.
func (c *Conn) Err() error { return c.err }

// Established reports whether an initiator has had R0, or a responder DATA.
func (c *Conn) Established() bool { return c.stats.PacketsReceived > 0 }

// Acceptable reports whether a responder's application may have the connection.
func (c *Conn) Acceptable() bool {
	return c.Established() || c.cfg.EarlyData && c.hello.early // which may be a replay
}

// Closing reports whether our close still waits for its answer.
func (c *Conn) Closing() bool { return c.state == closing }

// Done reports whether the connection will neither send nor receive again.
func (c *Conn) Done() bool { return c.state == done }

// ID returns the id of the connection's DATA packets.
func (c *Conn) ID() codec.ConnID { return c.session.ID() }

// ClaimedKey returns the identity that the peer claims.
func (c *Conn) ClaimedKey() crypto.PublicKey { return c.session.Peer().Identity }

// RemoteAddr returns where packets now go.
func (c *Conn) RemoteAddr() netip.AddrPort { return c.route.Address().Remote }

// Stats returns the counters.
func (c *Conn) Stats() Stats {
	s := c.stats
	s.Buffered = c.buffered
	s.RTT = c.engine.Path().SmoothedRTT()
	return s
}

func (c *Conn) rto() time.Duration { return c.engine.Path().PTO() }

// Close aborts all streams, and tells the peer unless the handshake is unfinished.
func (c *Conn) Close(now time.Duration) {
	c.close(now, ErrClosed)
}

// Refuse closes a connection that no application will have, so it takes back the
// ACKs that have not left.
func (c *Conn) Refuse(now time.Duration) {
	c.pending = fifo[codec.Ack]{}
	c.Close(now)
}

func (c *Conn) close(now time.Duration, why error) {
	switch c.state {
	case handshaking:
		c.Kill(why)
	case open:
		c.state = closing
		c.err = why
		c.closeAt = now
	}
}

// Kill ends the connection without telling the peer.
func (c *Conn) Kill(why error) {
	c.state = done
	c.closeOwed = false
	if c.err == nil {
		c.err = why
	}
}

// peerClosed takes a close = 2. To a side that is closing, it is the answer.
func (c *Conn) peerClosed(now time.Duration) {
	switch c.state {
	case open:
		c.state = draining
		c.err = ErrClosedByPeer
		c.closeAt = now + lingerRTOs*c.rto()
	case closing:
		if c.closesSent > 0 {
			c.Kill(c.err)
			return
		}
		c.state = draining
		c.closeAt = now + lingerRTOs*c.rto()
	}
	c.closeOwed = c.closesSent < closeTries
}

// expireClose has our close sent once for each RTO, and ends the connection after the last.
func (c *Conn) expireClose(now time.Duration) {
	switch {
	case now < c.closeAt:
	case c.state == draining || c.closesSent == closeTries:
		c.Kill(c.err)
	default:
		c.closeOwed = true
		c.closeAt = now + c.rto()
	}
}

// Deadline returns when to call Pull if nothing happens before.
func (c *Conn) Deadline() time.Duration {
	switch c.state {
	case handshaking:
		return c.handshakeDeadline()
	case open:
		at := min(c.heardAt+idleTimeout, c.sentAt+keepalive, c.forgetAt, c.engine.Deadline())
		if c.hello != nil {
			at = min(at, c.hello.confirmAt)
		}
		return at
	case closing, draining:
		return c.closeAt
	default:
		return never
	}
}
