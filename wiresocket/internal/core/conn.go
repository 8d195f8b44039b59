package core

import (
	"cmp"
	"net/netip"
	"sync"
	"time"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wire"
)

// A Runner drives one [Conn].
type Runner interface {
	// Run is called, without the Conn's lock, when something has happened to it.
	Run(now time.Duration)
}

type state uint8

const (
	dialling  state = iota // a client that has no session
	attaching              // a server's new session, before the client has named its connection
	open
	closing // has ended, and is telling the peer
	closed
)

// Conn is one end of a connection. In the extended profile it outlives its sessions.
type Conn struct {
	sync.Mutex
	Mux    channel.Mux
	Runner Runner

	endpoint *Endpoint
	cfg      *Settings
	client   *client // on a client
	member   *member // on a server
	peer     crypto.PublicKey
	status   Status
	err      error  // why it has ended
	sendErr  *error // the socket's last, until it sends again and the peer is heard

	state      state
	connected  bool
	extended   bool
	persistent bool
	heldBy     channel.Gate // what data waits behind, or GateNone
	pingDue    bool
	sendFailed bool // the socket refused some of the last batch
	muted      bool // nothing can be sent until the peer is heard

	packetSize   int
	arrivals     arrivals
	overdraft    int32 // bytes of control packets in flight beyond the window
	keys         keyring
	route        route
	timers       transport.Timers
	fragments    fragments
	path         reliability.Path
	limiter      *reliability.TokenBucket
	acks         reliability.AckTimer
	log          reliability.AckLog
	silence      silenceWatch
	drain        *drain
	pendingClose *pendingClose

	sendAt   time.Duration // when the pacer or the rate limit lets data go
	silentAt time.Duration // when what we sent counts as unanswered

	blackHole *blackHoleWatch // while large packets vanish

	counts Counts
	drops  *[connCounters]uint64 // made at the first
}

// Status tells whether a connection works, and how often that has changed.
type Status struct {
	Interrupted                    bool
	Interruptions, Resumes, Resets uint64
}

// Counts are a connection's own counters.
type Counts struct {
	PacketsSent, BytesSent         uint64
	PacketsReceived, BytesReceived uint64
	Rekeys, Moves                  uint64
}

// Stats is a snapshot of a connection.
type Stats struct {
	Counts
	Drops      [connCounters]uint64
	Path       reliability.PathStats
	Channels   channel.Stats
	Extended   bool
	Cipher     crypto.Cipher
	PacketSize int
	Held       int
}

func newConn(e *Endpoint, cfg *Settings, peer crypto.PublicKey) *Conn {
	c := &Conn{endpoint: e, cfg: cfg, peer: peer, packetSize: cfg.PacketSize, sendAt: Never, silentAt: Never}
	c.Mux.Init(cfg.Limits)
	if cfg.RateLimit > 0 {
		c.limiter = reliability.NewTokenBucket(cfg.RateLimit, 2*cfg.RateLimit) // §13
	}
	return c
}

// start opens the connection on its first session, or its first after a reset.
// params are the peer's, and nil in v1.
func (c *Conn) start(now time.Duration, params *wire.Params) {
	c.state, c.connected, c.extended, c.packetSize = open, true, params != nil, c.cfg.PacketSize
	link, timers := channel.Link{Extended: c.extended, FullFragments: true}, c.cfg.Timers
	if c.extended {
		link.Peer, _ = peerLimits(params)
		c.packetSize = min(c.packetSize, int(min(cmp.Or(params.PacketSize, transport.DefaultMaxPacketSize), MaxPacketSize)))
		shorter := timers.SessionTimeout
		if params.TimeoutMillis != 0 {
			shorter = min(shorter, time.Duration(params.TimeoutMillis)*time.Millisecond)
		}
		timers.KeepaliveInterval = min(timers.KeepaliveInterval, shorter/3)
	}
	link.Room = c.packetSize - overhead
	c.timers = transport.NewTimers(now, timers)
	c.silence = silenceWatch{keepaliveGap: timers.KeepaliveInterval}
	c.path.Init(reliability.PathConfig{PacketSize: c.packetSize, MaxAckDelay: channel.DefaultACKDelay, Seed: c.endpoint.random(), Congestion: c.cfg.Congestion})
	c.Mux.Start(link)
	c.heldBy = channel.GateNone
}

// unlink drops all that belongs to the peer's side of the connection.
func (c *Conn) unlink() {
	c.keys.clear(c.endpoint)
	c.fragments.reset()
	c.log.Reset()
	c.acks, c.arrivals, c.pendingClose = reliability.AckTimer{}, arrivals{}, nil
	c.sendAt, c.silentAt, c.blackHole, c.pingDue = Never, Never, nil, false
}

func (c *Conn) drop(cause Counter) {
	if c.drops == nil {
		c.drops = new([connCounters]uint64)
	}
	c.drops[cause]++
	c.endpoint.count(cause)
}

// Peer returns the peer's static key. It needs no lock.
func (c *Conn) Peer() crypto.PublicKey { return c.peer }

// RemoteAddr returns where packets are sent.
func (c *Conn) RemoteAddr() netip.AddrPort { return c.route.addr }

// LocalAddr returns the address that the peer dialled on a wildcard socket, or zero.
func (c *Conn) LocalAddr() netip.Addr { return c.route.local }

// PacketSize returns the size of a full datagram.
func (c *Conn) PacketSize() int { return c.packetSize }

// Connected reports whether the connection has ever been open. It may have ended since.
func (c *Conn) Connected() bool { return c.connected }

// Err returns why the connection has ended, or nil.
func (c *Conn) Err() error { return c.err }

// Finished reports whether the connection has ended and has no more to send.
func (c *Conn) Finished() bool { return c.state == closed }

// Status returns whether the connection works.
func (c *Conn) Status() Status { return c.status }

// Wrote notes what the socket made of a batch. After an error the packets count
// as lost, and a failure that follows names it.
func (c *Conn) Wrote(err error) {
	if c.sendFailed = err != nil; c.sendFailed {
		c.sendErr = new(err)
	}
}

// Stats returns a snapshot.
func (c *Conn) Stats() Stats {
	var drops [connCounters]uint64
	if c.drops != nil {
		drops = *c.drops
	}
	return Stats{
		Counts: c.counts, Drops: drops, Path: c.path.Stats(), Channels: c.Mux.Stats(),
		Extended: c.extended, Cipher: c.keys.cipher, PacketSize: c.packetSize, Held: c.held(),
	}
}

func (c *Conn) held() int { return c.Mux.Held() + c.fragments.held() }
