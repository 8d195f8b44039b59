// Package admission is a server's part of a handshake, up to the point where the client's key
// is known: the cheap checks of an init, cookies under load (§6), the bounded queue ahead
// of Diffie-Hellman, and the memory of inits that stops replays.
//
// The package starts no goroutine and reads no clock.
package admission

import (
	"fmt"
	"io"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wire"
)

const (
	maxQueued = 1024 // inits that wait for Diffie-Hellman
	loadDepth = 128  // from this many on, the server is under load (§6)
	loadLasts = time.Second
)

// Config configures a [Gate]. All numbers must be positive.
type Config struct {
	Keys         []crypto.PrivateKey // that the server answers for
	PresharedKey crypto.PresharedKey
	Rand         io.Reader
	Salt         uint64 // random
	// Unconfirmed bounds, with 128 more, the inits that are queued or being authorised.
	Unconfirmed         int
	RememberedInits     int
	HandshakesPerSource int
}

// A Verdict says what [Gate.Screen] has done with an init.
type Verdict uint8

// The verdicts.
const (
	Queued        Verdict = iota
	Forged                // its MAC1 is wrong
	Answered              // it has had a response before
	UnderWay              // a copy of it is queued or being authorised
	Cookie                // the server is under load, and the reply is a cookie
	SourceLimited         // its source has had its share of handshakes
	QueueFull
)

// Init is an init that has passed the cheap checks.
type Init struct {
	From   transport.Address
	packet [wire.InitSize]byte
	to     *responder
}

// ServerKey returns the key that the init was made for.
func (i *Init) ServerKey() crypto.PublicKey { return i.to.key }

// A responder answers for one of the server's keys.
type responder struct {
	*handshake.Responder
	key crypto.PublicKey
}

// A SkewError is [handshake.ErrStale] with the details.
type SkewError struct {
	Peer    crypto.PublicKey
	Seconds int64 // by which the init's time is ahead of ours
}

func (e *SkewError) Error() string {
	if e.Seconds < 0 {
		return fmt.Sprintf("the clock of %v is %d s behind ours, or its init is a replay", e.Peer, -e.Seconds)
	}
	return fmt.Sprintf("the clock of %v is %d s ahead of ours", e.Peer, e.Seconds)
}

// Unwrap returns [handshake.ErrStale].
func (*SkewError) Unwrap() error { return handshake.ErrStale }

// initID is the part of an init that nobody but its maker can change.
type initID [wire.InitMAC1Offset - 8]byte

// Gate stands between a socket's loop and Diffie-Hellman. It is safe for concurrent use.
type Gate struct {
	responders  []*responder
	inits       *handshake.InitMemory
	unconfirmed int

	mu        sync.Mutex
	queue     []*Init
	underWay  map[initID]struct{} // queued, or being authorised
	loadUntil time.Duration
	sources   reliability.SourceLimiter
}

// NewGate returns a Gate, or an error if a key is unusable.
func NewGate(cfg Config) (*Gate, error) {
	responders := make([]*responder, len(cfg.Keys))
	for i, key := range cfg.Keys {
		r, err := handshake.NewResponder(handshake.ResponderConfig{
			Key: key, PresharedKey: cfg.PresharedKey, Rand: cfg.Rand,
			AcceptTimestamp: func(crypto.Timestamp, time.Time) bool { return true }, // Open judges it
		})
		if err != nil {
			return nil, err
		}
		responders[i] = &responder{r, key.Public()}
	}
	return &Gate{
		responders:  responders,
		inits:       handshake.NewInitMemory(handshake.MemoryConfig{Capacity: cfg.RememberedInits}),
		unconfirmed: cfg.Unconfirmed,
		sources:     reliability.SourceLimiter{PerSecond: cfg.HandshakesPerSource, Salt: cfg.Salt},
	}, nil
}

// Screening is the result of [Gate.Screen].
type Screening struct {
	Verdict Verdict
	Index   uint32 // if Answered: of the session that the response made
	Reply   []byte // if Cookie: what was appended to dst, with dst
}

// Screen makes the cheap checks of an init, and queues it if it passes.
func (g *Gate) Screen(now time.Duration, packet []byte, from transport.Address, dst []byte) Screening {
	i := slices.IndexFunc(g.responders, func(r *responder) bool { return r.CheckMAC1(packet) })
	if i < 0 {
		return Screening{Verdict: Forged}
	}
	to := g.responders[i]
	if index, seen := g.inits.Lookup(packet); seen {
		return Screening{Verdict: Answered, Index: index}
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if now < g.loadUntil {
		var space [64]byte
		addr := handshake.AppendAddr(space[:0], from.Remote)
		if !to.CheckMAC2(packet, addr, now) {
			reply, err := to.AppendCookieReply(dst, packet, addr, now)
			if err != nil {
				return Screening{Verdict: QueueFull} // it is dropped for the load
			}
			return Screening{Verdict: Cookie, Reply: reply}
		}
		// Only now is the source known to be real, so a forger cannot use up its share.
		if !g.sources.Allow(now, from.Remote.Addr()) {
			return Screening{Verdict: SourceLimited}
		}
	}
	return Screening{Verdict: g.enqueue(now, packet, from, to)}
}

func (g *Gate) enqueue(now time.Duration, packet []byte, from transport.Address, to *responder) Verdict {
	id := initID(packet[8:])
	if _, again := g.underWay[id]; again {
		return UnderWay
	}
	if len(g.queue) >= loadDepth || len(g.underWay) >= g.unconfirmed/2+loadDepth {
		g.loadUntil = now + loadLasts
	}
	if len(g.queue) >= maxQueued || len(g.underWay) >= g.unconfirmed+loadDepth {
		return QueueFull
	}
	if g.underWay == nil {
		g.underWay = make(map[initID]struct{})
	}
	g.underWay[id] = struct{}{}
	g.queue = append(g.queue, &Init{From: from, packet: [wire.InitSize]byte(packet), to: to})
	return Queued
}

// Next returns the init that has waited longest, or nil. Pass it to Done in the end.
func (g *Gate) Next() *Init {
	g.mu.Lock()
	defer g.mu.Unlock()
	if len(g.queue) == 0 {
		g.queue = nil
		return nil
	}
	init := g.queue[0]
	g.queue[0] = nil
	g.queue = g.queue[1:]
	return init
}

// Open authenticates an init, which takes Diffie-Hellman.
func (g *Gate) Open(init *Init, wall time.Time) (*handshake.Pending, error) {
	p, err := init.to.ConsumeInit(init.packet[:], wall)
	if err != nil {
		return nil, err
	}
	// §4.1. The timestamp is bounded first, so that the difference cannot overflow.
	seconds := min(max(p.Timestamp.Unix(), math.MinInt64/4), math.MaxInt64/4) - wall.Unix()
	if max(seconds, -seconds) > int64(handshake.MaxSkew/time.Second) {
		return nil, &SkewError{Peer: p.Peer, Seconds: seconds}
	}
	return p, nil
}

// UnderLoad reports whether inits are arriving faster than they are answered (§6).
func (g *Gate) UnderLoad(now time.Duration) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return now < g.loadUntil
}

// Remember notes the session that an init has made, so that a replay makes no second one.
func (g *Gate) Remember(p *handshake.Pending, index uint32, wall time.Time) error {
	_, err := g.inits.Add(p, index, wall)
	return err
}

// Done says that an init has been answered or refused.
func (g *Gate) Done(init *Init) {
	g.mu.Lock()
	defer g.mu.Unlock()
	delete(g.underWay, initID(init.packet[8:]))
	if len(g.underWay) == 0 {
		g.underWay = nil // a map never shrinks
	}
}

// Sweep forgets the inits whose timestamps are no longer valid, and returns when to call it again.
func (g *Gate) Sweep(now time.Duration, wall time.Time) time.Duration {
	return g.inits.Sweep(now, wall)
}

// Remembered returns how many inits are remembered.
func (g *Gate) Remembered() int { return g.inits.Len() }
