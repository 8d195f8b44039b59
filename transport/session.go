package transport

import (
	"crypto/subtle"
	"io"
	"math"
	"slices"
	"time"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wire/replay"
)

// Config is what a handshake has agreed. The peer's is its mirror image.
type Config struct {
	_ [0]func() // not comparable, so that it can gain fields of any type

	// SendKey and RecvKey must differ, and serve no other Session: counters
	// start at 0, and a nonce must never repeat. A session that only opens may
	// leave SendKey zero, and one that only seals may leave RecvKey zero.
	SendKey, RecvKey crypto.Key
	// Cipher is by default ChaCha20-Poly1305, the only one of v1.
	Cipher crypto.Cipher
	// CountBlocks limits an AES-GCM key by the blocks that it has sealed, to 2^35, and not to 2^23
	// packets of any size (RFC 9001 appendix B.1). It changes no byte of a packet.
	CountBlocks bool
	// LocalIndex is in the packets that we receive, RemoteIndex in those that
	// we send (§7.1).
	LocalIndex, RemoteIndex uint32
	// AuthenticateHeader makes the header the AEAD's associated data. In v1 it
	// is not (§4.4), so anyone on the path can change a packet's type, and turn
	// a Keepalive into a Disconnect.
	AuthenticateHeader bool
}

// Packet is a packet that [Session.Open] has accepted.
type Packet struct {
	Type      wire.Type
	Counter   uint64
	Plaintext []byte // a view of the datagram
	// Newest is true if no higher counter came before. Only such a packet
	// should move the peer's address.
	Newest bool
}

// Session seals and opens the packets of one pair of keys (§4.4 to §4.7, §8).
// It holds no packet buffer.
type Session struct {
	send, recv    *crypto.AEAD // send is nil if its key is unsafe
	limits        *limits
	window        replay.Window
	counter       uint64 // the next to send
	sealed        uint64 // packets or blocks, as the limits count
	forged        uint64 // packets that failed authentication
	local, remote uint32
	adSize        uint8 // how much of the header is associated data: all or none

	// For a Keyring.
	crossed   bool          // it is the peer's current session, after two handshakes crossed
	confirmed bool          // the peer has used it
	dropAt    time.Duration // once it has been replaced
}

// NewSession returns a session whose first counter is 0. It panics if
// [crypto.NewAEAD] does.
func NewSession(cfg Config) *Session {
	s := &Session{
		recv:   crypto.NewAEAD(cfg.Cipher, cfg.RecvKey),
		limits: limitsOf(&cfg),
		window: *replay.NewWindow(DefaultReplayWindow),
		local:  cfg.LocalIndex,
		remote: cfg.RemoteIndex,
	}
	if !sameKey(cfg.SendKey, crypto.Key{}) && !sameKey(cfg.SendKey, cfg.RecvKey) {
		s.send = crypto.NewAEAD(cfg.Cipher, cfg.SendKey)
	}
	if cfg.AuthenticateHeader {
		s.adSize = wire.HeaderSize
	}
	return s
}

func sameKey(a, b crypto.Key) bool { return subtle.ConstantTimeCompare(a[:], b[:]) == 1 }

// Seal makes a packet in place, around the n bytes of plaintext that the caller
// wrote at packet[wire.HeaderSize:], and returns it. The capacity of packet must
// leave [wire.TagSize] bytes after them.
//
// The error is [ErrUnsafeKey], [io.ErrShortBuffer], [ErrExhausted], or [ErrMalformed]
// if typ is not a sealed type that holds n bytes. No counter is used up then.
func (s *Session) Seal(packet []byte, typ wire.Type, n int) ([]byte, error) {
	switch {
	case s.send == nil:
		return nil, ErrUnsafeKey
	case n < 0 || typ < wire.TypeData:
		return nil, ErrMalformed
	case n > cap(packet)-wire.HeaderSize-wire.TagSize:
		return nil, io.ErrShortBuffer
	case s.Exhausted():
		return nil, ErrExhausted
	}
	packet = packet[:wire.HeaderSize+n+wire.TagSize]
	wire.Header{Type: typ, Receiver: s.remote, Counter: s.counter}.Put(packet)
	if _, err := wire.Classify(packet); err != nil {
		return nil, ErrMalformed
	}
	s.seal(packet[:s.adSize], packet[wire.HeaderSize:], n)
	return packet, nil
}

// seal encrypts the first n bytes of body in place, under the next counter.
func (s *Session) seal(header, body []byte, n int) {
	s.send.Seal(body[:0], s.counter, body[:n], header)
	s.counter++
	s.sealed += s.limits.sealCost(n)
}

// AppendSealed is [Session.Seal] for a plaintext that lies elsewhere: it appends
// the packet to dst, at the cost of a copy. On error it returns dst as it was.
// plaintext must not overlap the room that is left in dst.
func (s *Session) AppendSealed(dst []byte, typ wire.Type, plaintext []byte) ([]byte, error) {
	size := wire.HeaderSize + len(plaintext) + wire.TagSize
	grown := slices.Grow(dst, size)[:len(dst)+size]
	packet := grown[len(dst):]
	if _, err := s.Seal(packet, typ, copy(packet[wire.HeaderSize:], plaintext)); err != nil {
		return dst, err
	}
	return grown, nil
}

// Open checks a datagram and decrypts it in place.
//
// The error is [ErrMalformed], [ErrWrongIndex], [ErrReplayed], [ErrForged], or
// [ErrExhausted] after too many forgeries. A refused packet changes nothing in
// the session but that count. A forged one may itself be overwritten.
func (s *Session) Open(packet []byte) (Packet, error) {
	h, err := wire.ParseHeader(packet)
	switch {
	case err != nil:
		return Packet{}, ErrMalformed
	case h.Receiver != s.local:
		return Packet{}, ErrWrongIndex
	}
	p, err := s.open(packet[:s.adSize], packet[wire.HeaderSize:], h.Counter)
	if err == nil {
		p.Type = h.Type
	}
	return p, err
}

// open decrypts body in place, if its counter is fresh and it is authentic.
func (s *Session) open(header, body []byte, counter uint64) (Packet, error) {
	switch {
	case !s.window.Check(counter):
		return Packet{}, ErrReplayed
	case s.forged >= s.limits.forged:
		return Packet{}, ErrExhausted
	}
	plaintext, err := s.recv.Open(body[:0], counter, body, header)
	if err != nil {
		s.forged += weight(len(body))
		return Packet{}, ErrForged
	}
	newest := s.window.Ahead(counter)
	s.window.Commit(counter) // §8: only now that it is authentic
	return Packet{Counter: counter, Plaintext: plaintext, Newest: newest}, nil
}

// Trim frees what an idle session does not need, as [crypto.AEAD.Trim] does.
func (s *Session) Trim() {
	s.recv.Trim()
	if s.send != nil {
		s.send.Trim()
	}
}

// LocalIndex returns the index in the packets that the session receives.
func (s *Session) LocalIndex() uint32 { return s.local }

// Counter returns the counter of the next packet to be sealed.
func (s *Session) Counter() uint64 { return s.counter }

// SkipTo raises the next counter, for a protocol whose packet numbers run on
// across sessions. It ignores a lower one, which would repeat a nonce.
func (s *Session) SkipTo(counter uint64) { s.counter = max(s.counter, counter) }

// NeedsRekey reports whether the keys have been used enough to be replaced:
// after 2^60 packets (§7.3), or with AES-GCM at half a limit of Exhausted.
// [Timers] tells when they are old enough.
func (s *Session) NeedsRekey() bool {
	return s.sealed >= s.limits.rekey || s.forged >= s.limits.forged/2 || s.Exhausted()
}

// Exhausted reports whether the session can seal no more. That is when the
// counter has reached 2^64-1 (§7.2), and with AES-GCM also after 2^23 packets
// sealed, or 2^35 blocks with [Config.CountBlocks], or 2^52 forgeries (RFC 9001 §6.6).
// Only the last also stops Open.
func (s *Session) Exhausted() bool {
	return s.counter == math.MaxUint64 || s.sealed >= s.limits.sealed || s.forged >= s.limits.forged
}

// nearLimit reports whether the session has only the last eighth of its sealing limit left.
func (s *Session) nearLimit() bool {
	return s.sealed >= s.limits.sealed-s.limits.sealed/8 || s.Exhausted()
}
