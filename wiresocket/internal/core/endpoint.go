package core

import (
	"crypto/mlkem"
	"encoding/binary"
	"io"
	"sync/atomic"
	"time"

	"github.com/wiresocket-go/stack/batchio/drive"
)

// Counter names something that an [Endpoint] counts.
type Counter uint8

// Dropped datagrams by cause, then other events. A [Conn] counts the first four too.
const (
	Malformed Counter = iota
	Forged
	Replayed
	NoRoom
	UnknownSession
	StaleInit
	Unauthorized
	NotAccepting
	HandshakeQueueFull
	SourceLimited
	InitMemoryFull
	AcceptQueueFull
	TooManyConns
	UnconfirmedEvicted
	MemoryPressed
	MemoryAborted
	OversizeEvents
	Handshakes
	CookiesSent
	NotAdmitted
	TooWeak // the client offered less than the config requires
	NumCounters

	connCounters = NoRoom + 1
)

// Endpoint is what the connections of one address share: the table that routes
// a packet by its session index (§7.1), and a [Server] if there is one.
type Endpoint struct {
	// MaxDatagram is what the carrier states as a [batchio.SizeLimiter]. Set it before any use.
	// While it is zero, packets do not grow.
	MaxDatagram int
	// Encapsulate is the method of that name, which draws randomness of its own. A simulation replaces it.
	Encapsulate func(*mlkem.EncapsulationKey768) (secret, ciphertext []byte)

	rand       io.Reader
	wall       func() time.Time
	conns      drive.Table[uint32, *Conn]
	unregister func(index uint32) // conns.Delete, bound once for all keyrings
	server     atomic.Pointer[Server]
	counters   [NumCounters]atomic.Uint64
}

// NewEndpoint returns an Endpoint that draws from rand, which must not fail, and
// asks wall for the time of day. No timer depends on that.
func NewEndpoint(rand io.Reader, wall func() time.Time) *Endpoint {
	e := &Endpoint{rand: rand, wall: wall, Encapsulate: (*mlkem.EncapsulationKey768).Encapsulate}
	e.unregister = e.conns.Delete
	return e
}

// Count returns a counter's value.
func (e *Endpoint) Count(c Counter) uint64 { return e.counters[c].Load() }

func (e *Endpoint) count(c Counter) { e.counters[c].Add(1) }

func (e *Endpoint) read(b []byte) {
	if _, err := io.ReadFull(e.rand, b); err != nil {
		panic("wiresocket: no randomness: " + err.Error())
	}
}

func (e *Endpoint) random() uint64 {
	var b [8]byte
	e.read(b[:])
	return binary.LittleEndian.Uint64(b[:])
}

// register routes a new, random index to c.
func (e *Endpoint) register(c *Conn) uint32 {
	for {
		index := uint32(e.random())
		if _, taken := e.conns.LoadOrStore(index, c); !taken {
			return index
		}
	}
}

// jitter spreads d by a quarter either way, so that connections fall out of step.
func (e *Endpoint) jitter(d time.Duration) time.Duration {
	return d*3/4 + time.Duration(e.random()%uint64(d/2+1))
}
