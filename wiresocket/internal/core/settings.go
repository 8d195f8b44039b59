package core

import (
	"io"
	"math"
	"time"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wire"
)

// Never is the deadline when nothing is due.
const Never = reliability.Never

// Bounds of [Settings].
const (
	MinPacketSize = 200   // holds an init, or an attach beside an ACK
	MaxPacketSize = 65507 // of UDP over IPv4
	MinBuffer     = 256 << 10
	MinCredit     = 1 << 10
	MinTimeout    = 10 * time.Millisecond
)

// overhead is what sealing adds to a plaintext.
const overhead = wire.HeaderSize + wire.TagSize

// Settings are those of one end of a connection, with every default filled in.
type Settings struct {
	Key                 crypto.PrivateKey
	PresharedKey        crypto.PresharedKey
	PostQuantum         PostQuantum
	RequireExtended     bool
	V1Only              bool
	AES                 bool // it offers AES-256-GCM
	RequireAES          bool
	PacketSize          int // at the start
	PacketCeiling       int // to which packets may grow; zero states none
	Timers              transport.TimerConfig
	Limits              channel.Limits
	MaxIncompleteFrames int
	MaxStreams          int
	RateLimit           int64 // bytes a second, or 0

	// KeyLog is given the keys of each session, unless it is nil.
	KeyLog io.Writer
	// Congestion makes a connection's congestion controller. Nil means the default.
	Congestion func() reliability.Congestion
	// CloseError makes the error of a connection that the peer has closed. cause is nil if
	// the peer's application closed it. Nil means an error that drops the reason.
	CloseError func(reason Reason, cause error) error

	Persistent   bool                // client only
	DialTimeout  time.Duration       // client only
	Hello        []byte              // client only
	ResumePeriod time.Duration       // server only
	OldKeys      []crypto.PrivateKey // server only
	AdmitTimeout time.Duration       // server only; zero if its application does not decide on clients
}

func (s *Settings) params() wire.Params {
	return wire.Params{
		PacketSize:    uint32(s.PacketSize),
		MaxEventSize:  uint32(s.Limits.MaxEventSize),
		TimeoutMillis: millis(s.Timers.SessionTimeout),
		ResumeMillis:  millis(s.ResumePeriod),
		FirstCredit:   uint32(s.Limits.FirstCredit),
		Buffer:        uint32(s.Limits.Buffer),
	}
}

func millis(d time.Duration) uint32 { return uint32(min(d.Milliseconds(), math.MaxUint32)) }

// peerLimits reads a peer's parameters, and reports whether a connection can
// work with them. Those that it omitted have their defaults.
func peerLimits(p *wire.Params) (limits channel.Limits, ok bool) {
	size := func(v uint32) int { return int(min(v, math.MaxInt32)) }
	limits = channel.Limits{MaxEventSize: size(p.MaxEventSize), Buffer: size(p.Buffer), FirstCredit: size(p.FirstCredit)}
	limits.MaxCredit = limits.FirstCredit
	return limits, (p.PacketSize == 0 || p.PacketSize >= MinPacketSize) && (p.Buffer == 0 || p.Buffer >= MinBuffer) &&
		(p.TimeoutMillis == 0 || p.TimeoutMillis >= millis(MinTimeout)) && p.Cipher <= uint32(crypto.AES256GCM)
}

// after returns t+d, or Never if that overflows.
func after(t, d time.Duration) time.Duration { return t + min(d, Never-t) }
