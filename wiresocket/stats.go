package wiresocket

import (
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/wiresocket/internal/core"
)

// Profile is the dialect that a connection speaks.
type Profile string

// The profiles.
const (
	ProfileV1       Profile = "v1"
	ProfileExtended Profile = "extended"
)

// Stats is a snapshot of a connection. Bytes are those of UDP payloads.
type Stats struct {
	_ [0]func() // not comparable, so that it can gain fields of any type

	Profile     Profile
	Cipher      string
	PostQuantum bool // every session since the last reset has had the ML-KEM exchange
	PacketSize  int  // of a full packet that this end sends now

	RTT, MinRTT time.Duration
	Jitter      time.Duration // the mean deviation of the round trip (RFC 9002 section 5.3)
	Bandwidth   int64         // the estimate of the path, in bytes a second
	PacingRate  int64         // the most bytes a second that the controller lets out, or zero if it does not pace
	RecentLoss  float64       // the share, from 0 to 1, of the last few hundred packets that were lost
	Window      int           // the congestion window, in bytes
	InFlight    int
	Buffered    int // bytes of memory that the channels and reassembly hold

	PacketsSent, BytesSent         uint64
	PacketsReceived, BytesReceived uint64
	PacketsLost, BytesLost         uint64
	PacketsResent, BytesResent     uint64
	DataAcked                      uint64 // bytes of reliable events, with their framing, and of streams that the peer has acknowledged
	EventsSent, EventsReceived     uint64
	EventsDropped                  uint64 // unreliable ones that found no room, or their channel closed
	EventsReplaced                 uint64 // by a later one: ours before they were sent, and the peer's before they were read
	EventsExpired                  uint64 // at their MaxAge, before they were sent
	PacketsRepaired                uint64 // of the peer's, rebuilt from its repair symbols since the last reset

	// ECN says that our packets are marked, so that a router can signal congestion without
	// dropping them. It stays false until a transfer has validated the path.
	ECN           bool
	PacketsMarked uint64 // ours that a router marked as congested, as the peer reports

	Rekeys uint64
	Moves  uint64 // of the peer to a new address
	Drops  Drops
	// Socket describes the socket that the connection sends on. It may serve others too.
	Socket SocketStats
}

// Drops counts arriving datagrams that were dropped, by cause. It stays comparable.
type Drops struct {
	Malformed uint64
	Forged    uint64 // failed authentication
	Replayed  uint64 // duplicates too
	NoRoom    uint64 // a buffer was full
}

// SocketStats tells which offloads a socket uses, the buffers that it was granted,
// and what it has sent, received and failed to.
type SocketStats = batchio.Stats

// ListenerStats is a snapshot of a listener. Its counters cover all that has
// arrived on its sockets.
type ListenerStats struct {
	_ [0]func() // not comparable, so that it can gain fields of any type

	Conns           int   // open, accepted or not
	AcceptQueue     int   // waiting for Accept
	Unconfirmed     int   // sessions that their clients have not used yet
	Admitting       int   // clients that wait for their hello to be decided on
	RememberedInits int   // against replay
	Buffered        int64 // bytes of memory that all connections hold

	Handshakes  uint64 // answered, rekeys too
	CookiesSent uint64 // in place of an answer, under load

	Drops          Drops
	UnknownSession uint64 // datagrams for an index that is not in use
	Refused        Refusals

	UnconfirmedEvicted uint64 // sessions ended at MaxUnconfirmed
	MemorySqueezed     uint64 // times that a connection's credit was cut near MaxEndpointBuffer
	MemoryAborted      uint64 // connections aborted at it
	OversizeEvents     uint64 // connections ended for an event over MaxEventSize

	Socket SocketStats // summed over the sockets
}

// Refusals counts handshakes that got no connection, by cause. It stays comparable.
type Refusals struct {
	ClockSkew       uint64 // the timestamp was more than 180 s off
	Unauthorized    uint64
	NotAccepting    uint64
	QueueFull       uint64 // too many waited for Diffie-Hellman or for Authorize
	SourceLimited   uint64 // at MaxHandshakesPerSource
	InitMemoryFull  uint64 // at MaxRememberedInits
	AcceptQueueFull uint64 // at MaxAcceptQueue
	TooManyConns    uint64 // at MaxConns or MaxEndpointBuffer
	NotAdmitted     uint64 // by Admit, or for want of its answer
	TooWeak         uint64 // without what RequireExtended, PresharedKey, PostQuantum or Cipher requires
}

// Stats returns a snapshot. It works after the connection has ended too.
func (c *Conn) Stats() Stats {
	c.driver.Lock()
	defer c.driver.Unlock()
	s := c.driver.Core.Stats()
	return Stats{
		Profile: Profile(c.driver.Profile()), Cipher: s.Cipher.String(), PostQuantum: c.driver.Core.Features()&core.FeaturePostQuantum != 0, PacketSize: s.PacketSize,
		RTT: s.Path.SmoothedRTT, MinRTT: s.Path.MinRTT, Jitter: s.Path.RTTVar, Bandwidth: s.Path.Bandwidth,
		PacingRate: s.Path.PacingRate, RecentLoss: s.Path.RecentLoss,
		Window: s.Path.Window, InFlight: s.Path.InFlight, Buffered: s.Held,
		PacketsSent: s.PacketsSent, BytesSent: s.BytesSent, PacketsReceived: s.PacketsReceived, BytesReceived: s.BytesReceived,
		PacketsLost: s.Path.PacketsLost, BytesLost: s.Path.BytesLost,
		PacketsResent: s.Channels.PacketsResent, BytesResent: s.Channels.BytesResent, DataAcked: s.Channels.BytesAcked,
		EventsSent: s.Channels.EventsSent, EventsReceived: s.Channels.EventsReceived, EventsDropped: s.Channels.EventsDropped,
		EventsReplaced: s.Channels.EventsReplaced, EventsExpired: s.Channels.EventsExpired, PacketsRepaired: s.Repaired,
		ECN: s.Path.ECN, PacketsMarked: s.Path.PacketsMarked,
		Rekeys: uint64(s.Rekeys), Moves: uint64(s.Moves),
		Drops:  drops(func(cause core.Counter) uint64 { return s.Drops[cause] }),
		Socket: c.driver.Socket().Stats(),
	}
}

func drops(count func(core.Counter) uint64) Drops {
	return Drops{Malformed: count(core.Malformed), Forged: count(core.Forged), Replayed: count(core.Replayed), NoRoom: count(core.NoRoom)}
}

// Stats returns a snapshot.
func (l *Listener) Stats() ListenerStats {
	s := l.driver.Stats()
	count := l.driver.Endpoint.Core.Count
	return ListenerStats{
		Conns: s.Conns, AcceptQueue: s.AcceptQueue, Unconfirmed: s.Unconfirmed, Admitting: s.Pending, RememberedInits: s.RememberedInits, Buffered: s.Held,
		Handshakes: count(core.Handshakes), CookiesSent: count(core.CookiesSent),
		Drops: drops(count), UnknownSession: count(core.UnknownSession),
		Refused: Refusals{
			ClockSkew: count(core.StaleInit), Unauthorized: count(core.Unauthorized), NotAccepting: count(core.NotAccepting),
			QueueFull: count(core.HandshakeQueueFull), SourceLimited: count(core.SourceLimited), InitMemoryFull: count(core.InitMemoryFull),
			AcceptQueueFull: count(core.AcceptQueueFull), TooManyConns: count(core.TooManyConns),
			NotAdmitted: count(core.NotAdmitted), TooWeak: count(core.TooWeak),
		},
		UnconfirmedEvicted: count(core.UnconfirmedEvicted), MemorySqueezed: count(core.MemoryPressed),
		MemoryAborted: count(core.MemoryAborted), OversizeEvents: count(core.OversizeEvents),
		Socket: socketStats(l.driver.Endpoint.Sockets...),
	}
}

// socketStats sums over the sockets.
func socketStats(sockets ...*drive.Writer) (sum SocketStats) {
	for _, socket := range sockets {
		sum = sum.Add(socket.Stats())
	}
	return sum
}
