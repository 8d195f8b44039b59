package core

import (
	"net/netip"
	"sync"
	"time"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/transport"
)

// A Runner drives one [Conn].
type Runner interface {
	// Run is called, without the Conn's lock, when something has happened to it.
	Run(now time.Duration)
}

type state uint8

const (
	dialling  state = iota // a client that has no session
	attaching              // a server's new session, before it belongs to a connection
	open
	closing // has ended, and is telling the peer
	closed
)

// Conn is one end of a connection. It joins the parts, each of which has its own state and
// deadline. In the extended profile it outlives its sessions.
type Conn struct {
	sync.Mutex
	Channels channel.Set
	Runner   Runner

	endpoint *Endpoint
	cfg      *Settings
	peer     crypto.PublicKey
	err      error // why it has ended

	state      state
	connected  bool // it has been open, and admitted
	persistent bool
	more       bool // the last Pull left data that may be sent
	features   Features
	exchanged  bool // a session has had the post-quantum exchange, so every later one needs it

	profile   profile
	engine    reliability.Engine
	sources   sourceTimes
	limiter   *reliability.TokenBucket // outlives a reset, which the engine does not
	link      link
	liveness  liveness
	memory    connMemory
	fragments fragments
	client    *client // on a client
	member    *member // on a server
	closer    *closer // once a close has begun
}

// sourceTimes is what is needed to ask the engine's sources between two Pulls.
type sourceTimes struct {
	now  time.Duration // of the last Pull
	wake time.Duration // their part of the last Deadline
}

// Status tells whether a connection works, and how often that has changed.
type Status struct {
	Interrupted                    bool
	Interruptions, Resumes, Resets uint64
}

// Stats is a snapshot of a connection.
type Stats struct {
	Counts
	Drops        [connCounters]uint64
	Path         reliability.PathStats
	Channels     channel.SetStats
	Extended     bool
	Cipher       crypto.Cipher
	PacketSize   int
	Held         int
	Repaired     uint64 // packets of the peer's, since the last reset
	Reassembling int    // the part of Held that is partial frames
}

func newConn(e *Endpoint, cfg *Settings, peer crypto.PublicKey) *Conn {
	c := &Conn{endpoint: e, cfg: cfg, peer: peer}
	c.link.init(e, cfg)
	c.liveness.unansweredAt = Never
	c.Channels.Init(channel.SetConfig{Limits: cfg.Limits, Budget: &c.memory, Path: &c.engine})
	if cfg.RateLimit > 0 {
		c.limiter = reliability.NewTokenBucket(cfg.RateLimit, 2*cfg.RateLimit) // §13
	}
	return c
}

// start opens the connection on its first session, or its first after a reset. The
// profile then starts the channels, and attaches its sources to the engine.
func (c *Conn) start(now time.Duration, packetSize, packetCeiling int, timers transport.TimerConfig, features Features) {
	c.state = open
	c.features = features
	c.exchanged = features&FeaturePostQuantum != 0
	c.startPacketSize(packetSize, packetCeiling)
	c.liveness.start(now, timers)
	c.keepLosses()
	c.engine.Init(reliability.EngineConfig{RateLimit: c.limiter, Path: reliability.PathConfig{
		PacketSize: c.PacketSize(), MaxAckDelay: channel.DefaultACKDelay, Seed: c.endpoint.random(), Congestion: c.cfg.Congestion,
	}})
}

// keepLosses saves the counts of an engine that is about to start afresh, so that Stats does not fall.
func (c *Conn) keepLosses() {
	if !c.connected {
		return
	}
	if path := c.engine.Path().Stats(); path.PacketsLost > 0 {
		past := c.link.needPast()
		past.packetsLost += path.PacketsLost
		past.bytesLost += path.BytesLost
	}
}

// connect notes that the application has the connection.
func (c *Conn) connect() {
	if c.connected && c.client != nil { // the tries for admission were all one interruption
		c.liveness.status.Interruptions = c.client.interruptions
	}
	c.connected = true
	if c.client != nil {
		c.client.giveUpAt = Never
	}
}

// unlink drops all that belongs to the peer's side of the connection.
func (c *Conn) unlink() {
	c.link.keys.Clear()
	c.endExchange()
	c.fragments.reset()
	if r := c.repairer(); r != nil {
		r.release()
	}
	c.liveness.unansweredAt = Never
	c.link.dropProber()
}

func (c *Conn) drop(cause Counter) {
	c.link.needFaults().drops[cause]++
	c.endpoint.count(cause)
}

func (c *Conn) pto() time.Duration { return c.engine.Path().PTO() }

// Peer returns the peer's static key. It needs no lock.
func (c *Conn) Peer() crypto.PublicKey { return c.peer }

// RemoteAddr returns where packets are sent.
func (c *Conn) RemoteAddr() netip.AddrPort { return c.link.route.Address().Remote }

// PreviousAddr returns the validated address that the peer has left, until its new one is validated.
func (c *Conn) PreviousAddr() (addr netip.AddrPort, ok bool) {
	previous, ok := c.link.route.Previous()
	return previous.Remote, ok
}

// LocalAddr returns the address that the peer dialled on a wildcard socket, or zero.
func (c *Conn) LocalAddr() netip.Addr { return c.link.route.Address().Local }

// PacketSize returns the size of a full datagram.
func (c *Conn) PacketSize() int { return int(c.link.packetSize) }

// Features returns what both ends have.
func (c *Conn) Features() Features { return c.features }

// Connected reports whether the connection has ever been open and admitted. It may have ended since.
func (c *Conn) Connected() bool { return c.connected }

// Err returns why the connection has ended, or nil.
func (c *Conn) Err() error { return c.err }

// Finished reports whether the connection has ended and has no more to send.
func (c *Conn) Finished() bool { return c.state == closed }

// Status returns whether the connection works.
func (c *Conn) Status() Status {
	status := c.liveness.status
	if c.connected && c.awaitsAdmission() { // it is still being dialled again
		status.Interrupted = true
		status.Interruptions = c.client.interruptions
	}
	return status
}

// Counts returns the connection's own counters, at less cost than Stats.
func (c *Conn) Counts() *Counts { return &c.link.counts }

// ResetCause returns why the last reset happened, or nil. It leaves out the rekeys of plain v1.
func (c *Conn) ResetCause() error {
	if f := c.link.faults; f != nil && f.past != nil {
		return f.past.cause
	}
	return nil
}

// Wrote notes what the socket made of a batch. After an error the packets count
// as lost, and a failure that follows names it.
func (c *Conn) Wrote(err error) {
	if err != nil && c.noteRefusal(err) {
		err = nil
	}
	c.link.wrote(err)
}

// Stats returns a snapshot.
func (c *Conn) Stats() Stats {
	s := Stats{
		Counts: c.link.counts, Path: c.engine.Path().Stats(), Channels: c.Channels.Stats(),
		Extended: c.features&FeatureExtended != 0, Cipher: c.link.cipher, PacketSize: c.PacketSize(), Held: c.held(),
		Reassembling: c.fragments.held(),
	}
	if r := c.repairer(); r != nil {
		s.Repaired = r.receiver.repaired
	}
	if f := c.link.faults; f != nil {
		s.Drops = f.drops
		if f.past != nil {
			s.Path.PacketsLost += f.past.packetsLost
			s.Path.BytesLost += f.past.bytesLost
		}
	}
	return s
}

// held returns the bytes that the channels, repair, the record of sent packets and reassembly have allocated.
func (c *Conn) held() int {
	return c.memory.channels + c.engine.Packetizer().Held() + c.fragments.held()
}
