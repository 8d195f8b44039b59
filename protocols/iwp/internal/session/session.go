// Package session is IWP's data phase, without I/O: packets and the time go in,
// packets and a deadline come out. A Session has one user at a time.
package session

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/netip"
	"os"
	"time"

	"golang.org/x/crypto/blake2b"

	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/protocols/iwp/codec"
	"github.com/wiresocket-go/stack/protocols/iwp/internal/inner"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/transport"
)

// Package iwp describes these.
var (
	ErrTimeout    = fmt.Errorf("iwp: the peer does not answer: %w", os.ErrDeadlineExceeded)
	ErrPeerBroken = errors.New("iwp: the peer sent a message that contradicts itself")
	ErrExhausted  = errors.New("iwp: the session has used all its sequence numbers")
	ErrTooLarge   = errors.New("iwp: a message has at most 65535 bytes")
)

const (
	never = reliability.Never

	maxPacket   = 1232
	maxAckDelay = 20 * time.Millisecond // 25 ms are allowed, and a timer may be late

	// An r and each route cost a curve operation on the socket's goroutine.
	curveOpsPerSecond = 16
	curveOpsBurst     = 32
)

// Address is where a packet came from, or goes to.
type Address struct {
	Remote netip.AddrPort
	Local  netip.Addr
}

// Terms are the outcome of a handshake, as one side sees it.
type Terms struct {
	Flow          codec.FlowID
	Peer          codec.Identity
	Address       Address
	Obfuscated    bool
	TX, RX        crypto.Key
	Ephemeral     crypto.PrivateKey
	PeerEphemeral crypto.PublicKey
}

// Config holds the settings, which package iwp describes.
type Config struct {
	SendLimit, ReceiveLimit int64
	RotateEvery             time.Duration
	Rand                    io.Reader
	Epoch                   time.Time // the wall time at instant zero
}

// Stats is described by package iwp.
type Stats struct {
	MessagesSent, MessagesAcked, MessagesReceived uint64
	PacketsSent, PacketsResent, PacketsReceived   uint64
	PacketsDropped                                uint64
	Rotations, PeerRotations                      uint64
	RTT                                           time.Duration
	RateCap                                       int64
	BytesUnacked, BytesHeld                       int
}

// Session is one side of a connection.
type Session struct {
	terms Terms
	cfg   Config
	err   error
	stats Stats

	nonces     *rand.ChaCha8
	obfuscator *codec.Obfuscator // nil in the clear
	counter    uint64            // of the next D
	replay     transport.ReplayWindow
	expected   uint64 // one past the highest counter received
	tx         sendKeys
	rx         receiveKeys
	curveOps   *reliability.TokenBucket

	route           transport.Route
	previous        previousPath
	addressRepeated bool // more than one newest packet has come from the present address
	sendErrors      drive.SendErrors
	batchHasData    bool // the last that Pull filled

	engine    reliability.Engine
	out       outbox
	arrivedAt time.Duration // when the q behind out.arrived came
	ackedAt   time.Duration // when a q last brought progress
	backedOff bool          // the path's timeout has doubled
	poll      backoff       // for messages whose completion is withheld

	in inbox

	keepalive keepalive
	rates     rates
	control   drive.Queue[struct{}] // inner messages that are sent once
	upgradeAt time.Duration
	versions  inner.Versions // the answer to our u
	routes    [][]inner.Route
}

// New returns a session. Each side begins with a keepalive, whose answer gives it a
// round-trip sample and the peer's rate limit.
func New(now time.Duration, terms Terms, cfg Config) (*Session, error) {
	var seed [32]byte
	if _, err := io.ReadFull(cfg.Rand, seed[:]); err != nil {
		return nil, fmt.Errorf("iwp: %w", err)
	}
	hasher, err := blake2b.New256(nil)
	if err != nil {
		return nil, fmt.Errorf("iwp: %w", err)
	}
	s := &Session{
		terms: terms, cfg: cfg, nonces: rand.NewChaCha8(seed),
		tx:        sendKeys{current: codec.NewCipher(terms.TX), at: drive.After(now, cfg.RotateEvery)},
		rx:        receiveKeys{current: codec.NewCipher(terms.RX)},
		curveOps:  reliability.NewTokenBucket(curveOpsPerSecond, curveOpsBurst),
		out:       outbox{messages: map[uint64]*outgoing{}},
		in:        inbox{open: map[uint32]*incoming{}, hasher: hasher},
		keepalive: keepalive{heardAt: now, at: now},
		route:     transport.NewRoute(transport.Address(terms.Address)),
		previous:  previousPath{probeAt: never},
		poll:      backoff{from: never}, upgradeAt: never,
	}
	// The first keys must not outlive a rotation.
	s.terms.TX = crypto.Key{}
	s.terms.RX = crypto.Key{}
	if terms.Obfuscated {
		s.obfuscator = codec.NewObfuscator(terms.Peer)
	}
	s.engine.Init(reliability.EngineConfig{Path: reliability.PathConfig{
		PacketSize: maxPacket, MaxAckDelay: maxAckDelay, Seed: s.nonces.Uint64(), Classic: &timeouts,
	}})
	s.engine.Attach(controlSource{Session: s})
	s.engine.Attach(ackSource{Session: s})
	s.engine.Attach(probeSource{Session: s})
	s.engine.Attach(fragmentSource{s})
	s.applyRateCap()
	return s, nil
}

// Send queues a copy of p, whose hash the caller has taken outside any lock.
func (s *Session) Send(p []byte, hash [32]byte) error {
	exhausted := s.out.seqs.Next() == 1<<32
	switch {
	case len(p) > MaxMessage:
		return ErrTooLarge
	case s.err != nil:
		return s.err
	case exhausted && s.Unacked() == 0:
		s.End(ErrExhausted)
		return s.err
	case exhausted || !s.out.fits(len(p)):
		return drive.ErrWouldBlock
	}
	s.out.push(p, hash)
	s.stats.MessagesSent++
	return nil
}

// Recv returns the next message, in buf if that has the capacity. What has been
// acknowledged can still be read after the end.
func (s *Session) Recv(buf []byte) ([]byte, error) {
	if !s.Readable() {
		return nil, s.blocked()
	}
	s.stats.MessagesReceived++
	return s.in.read(buf), nil
}

func (s *Session) blocked() error {
	if s.err != nil {
		return s.err
	}
	return drive.ErrWouldBlock
}

// Readable reports whether Recv has a message.
func (s *Session) Readable() bool { return s.in.first != nil }

// OwesAck reports whether a message's completion waits for Pull, as it may after Recv.
func (s *Session) OwesAck() bool { return s.in.completions.len() > 0 }

// Unacked returns how many messages the peer has not called complete.
func (s *Session) Unacked() int { return int(s.out.seqs.Pending()) }

// AckedBelow reports whether the first n messages are all acknowledged.
func (s *Session) AckedBelow(n uint64) bool { return s.out.seqs.Base() >= n }

// AckedAt returns when the peer last acknowledged a fragment or a message for the first time.
func (s *Session) AckedAt() time.Duration { return s.ackedAt }

// HoldsPeerBack reports whether acknowledgements are withheld until the application reads.
func (s *Session) HoldsPeerBack() bool { return s.in.withheld != nil }

// End ends the session, unless it has ended. Pull still gives what is owed to the peer.
func (s *Session) End(why error) {
	if s.err == nil {
		s.err = why
		s.out.messages = nil
	}
}

// Err returns why the session has ended, or nil.
func (s *Session) Err() error { return s.err }

// Names returns the session's flow and its peer.
func (s *Session) Names() (codec.FlowID, codec.Identity) { return s.terms.Flow, s.terms.Peer }

// Remote returns the peer's present address.
func (s *Session) Remote() netip.AddrPort { return s.route.Address().Remote }

// Stats returns the counters.
func (s *Session) Stats() Stats {
	stats := s.stats
	stats.RTT = s.engine.Path().SmoothedRTT()
	stats.RateCap = s.rateCap()
	stats.BytesUnacked = s.out.bytes
	stats.BytesHeld = s.in.held * blockSize
	return stats
}

// timeouts are those of RFC 6298. A fragment that others have overtaken is resent sooner.
var timeouts = reliability.ClassicLoss{InitialRTO: time.Second, MinRTO: 200 * time.Millisecond, MaxRTO: time.Minute}

func (s *Session) rto() time.Duration { return s.engine.Path().PTO() }

// backoff is a timer of one RTO that doubles each time it runs out (RFC 6298 section 5).
type backoff struct {
	from     time.Duration
	timeouts int
}

func (b backoff) deadline(rto time.Duration) time.Duration {
	return drive.After(b.from, timeouts.Backoff(rto, b.timeouts))
}
