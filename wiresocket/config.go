package wiresocket

import (
	"context"
	"io"
	"log/slog"
	"net/netip"
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/reliability"
)

// ReliableCfg tunes a reliable channel. Its zero value suits most uses.
type ReliableCfg = channel.ReliableCfg

// SocketConfig tunes the sockets that [Dial] and [Listen] open: their buffers,
// 4 MiB each way by default, and whether they use batching and offloads.
type SocketConfig = batchio.Config

// DialConfig configures a client. A zero field takes its default, and the defaults
// suit links up to 1 Gbit/s at 100 ms.
type DialConfig struct {
	_ [0]func() // not comparable, so that it can gain fields of any type

	// Key identifies the client. The default is a new key for each Dial.
	Key PrivateKey
	// Persistent keeps the connection through outages, and dials again if the
	// server has lost it (§11.7). See [ErrReset] and [Conn.Status].
	Persistent bool
	// DialTimeout bounds the first handshake, beside the context. Default: 30 s.
	DialTimeout time.Duration
	// Resolver looks up host names. Default: net.DefaultResolver.
	Resolver Resolver

	// Hello goes to the server's Admit, if it has one: a ticket, for instance. It is sealed
	// like any event, and has at most [MaxHelloSize] bytes.
	Hello []byte
	// GetHello, in place of Hello, is called whenever such a server is about to make a new
	// connection, also after a reset. Its error fails the first dial, and has a later one tried
	// again. ctx has the values of Dial's, and ends after DialTimeout or with the connection.
	GetHello func(ctx context.Context) ([]byte, error)

	// PresharedKey enters the keys of every session (Noise's IKpsk2). Both ends must have the
	// same, or neither one. It implies RequireExtended.
	PresharedKey PresharedKey
	// PostQuantum adds ML-KEM-768 to every handshake. A connection that has had it once
	// requires it from then on. PostQuantumRequired implies RequireExtended. Default: off.
	PostQuantum PostQuantumMode
	// RequireExtended refuses a peer that speaks only plain v1.
	RequireExtended bool
	// V1Only switches the extended profile off.
	V1Only bool
	// Cipher forces a cipher. Dial fails with errors.ErrUnsupported if the two ends then have
	// none in common. CipherAES256GCM implies RequireExtended. Default: [CipherAuto].
	Cipher CipherMode
	// AES offers AES-256-GCM whatever the hardware. It is used only in the extended
	// profile, if the peer offers it too. Otherwise the cipher is ChaCha20-Poly1305.
	AES bool
	// MaxPacketSize caps the UDP payload, from 200 to 65,507. In the extended profile
	// both ends keep to the smaller cap. Packets shrink if the path drops them. By
	// default they start at 1232 bytes, and grow to what the path carries, up to 32,736.
	MaxPacketSize int
	// SendRateLimitBPS caps what a connection sends, in bytes a second, with bursts
	// of twice that (§13). In v1 nothing else restrains unreliable events. Default: none.
	SendRateLimitBPS int64
	// Congestion makes the congestion controller for what a connection sends. It is called
	// for each connection and after each reset, maybe concurrently, and must return a new
	// controller each time. Neither it nor the controller may block, or call the connection.
	// Default: [reliability.DefaultCongestion].
	Congestion func() reliability.Congestion

	// KeepaliveInterval is how long to send nothing before a keepalive (§7.3).
	// Default: 10 s, or a third of SessionTimeout if that is less.
	KeepaliveInterval time.Duration
	// SessionTimeout is how long a silent peer is waited for. Default: 180 s.
	SessionTimeout time.Duration
	// RekeyAfterTime is the age at which keys are replaced. Default: 180 s.
	RekeyAfterTime time.Duration
	// CloseTimeout is how long Close waits while the peer acknowledges nothing. In
	// v1 it starts once a large event has been sent whole. Default: 10 s.
	CloseTimeout time.Duration

	// MaxEventSize is the largest payload, sent or received. Default: about 78 MB,
	// the most that §9.1 allows, or three quarters of MaxConnBuffer if that is less.
	MaxEventSize int
	// MaxConnBuffer bounds the bytes that a connection buffers in each direction.
	// Streams may take half as much again. It is at least 256 KiB. Default: 128 MiB.
	MaxConnBuffer int
	// MaxChannelCredit bounds the unread bytes that a channel or a stream invites as it grows
	// with the path. Default: 32 MiB, or a quarter of MaxConnBuffer if that is less.
	MaxChannelCredit int
	// MaxStreams bounds the streams that the peer has open, up to 16,777,216. One counts
	// until this end has closed or aborted it. Default: 1,024.
	MaxStreams int
	// MaxIncompleteFrames bounds the frames in reassembly (§9.2). Default: 64.
	MaxIncompleteFrames int

	// Socket tunes the socket. An [Endpoint] has its own, and ignores this.
	Socket SocketConfig
	// Logger hears of a connection's life, at a bounded rate. Default: none.
	Logger *slog.Logger
	// KeyLog is given a line with the keys of each session, for "wiresocket decode". Whoever
	// reads it can read and forge the traffic, so use it only to debug. Each line is one Write,
	// made before the keys are used, and no two overlap in a process. Write must return promptly,
	// as a local file's does, and must not call this package: the connection, maybe its socket's
	// loop, and all other key logs wait for it. Its errors are ignored. Default: none.
	KeyLog io.Writer
}

// A Resolver finds the addresses of a host. A *net.Resolver is one.
type Resolver interface {
	LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error)
}

// ServerConfig configures a [Listener]. A zero field takes its default.
type ServerConfig struct {
	_ [0]func() // not comparable, so that it can gain fields of any type

	// Key identifies the server. The default is a new key; see [Listener.URL].
	Key PrivateKey
	// OldKeys are further keys that the server answers for, while its clients change to Key.
	// Each costs a hash for every init that is not for an earlier one.
	OldKeys []PrivateKey
	// Authorize decides whether a client's key may connect, at every handshake and
	// so at every rekey. It runs on a goroutine of its own and may be slow; ctx ends
	// when the listener does. A client that is refused hears nothing. Without it,
	// any client may connect. See [AllowList].
	Authorize func(ctx context.Context, key PublicKey) bool
	// Admit decides on each new connection, after Authorize and before Accept, and not again
	// for a rekey or a resume. Its value is the connection's [Conn.Value]. An error refuses the
	// client, which learns the Code and Text of a [*RefusedError], and nothing of any other.
	// It runs on a goroutine of its own and may be slow. ctx ends after AdmitTimeout, with the
	// connection, and once Admit has returned.
	Admit func(ctx context.Context, r Request) (any, error)
	// AdmitTimeout bounds the time for a client's hello and for Admit together. After it, the
	// client is told [ErrOverloaded]. Default: 20 s, which is within the default DialTimeout.
	AdmitTimeout time.Duration
	// ResumePeriod is how long the connection of a silent persistent client is
	// kept, and the reason for which any has ended. Default: 10 minutes.
	ResumePeriod time.Duration
	// Sockets is how many sockets share the address, each read on its own core.
	// Default: GOMAXPROCS on Linux, up to 16. Other systems always use one.
	Sockets int

	// MaxEndpointBuffer bounds the bytes that all connections buffer together. Near
	// it, senders wait for their turn, and connections that hold memory without making
	// progress end with [ErrOverloaded]. It also bounds MaxEventSize. Default: 1 GiB.
	MaxEndpointBuffer int64
	// MaxConns bounds the connections. Default: 262,144.
	MaxConns int
	// MaxUnconfirmed bounds the sessions that their clients have not used yet, and,
	// with 128 more, the calls of Authorize under way. It also bounds the clients that wait
	// for admission, and twice as many calls of Admit. Default: 4,096.
	MaxUnconfirmed int
	// MaxAcceptQueue bounds the connections that wait for Accept. Default: 4,096.
	MaxAcceptQueue int
	// MaxRememberedInits bounds the memory of handshakes that stops replays.
	// Default: 1,048,576.
	MaxRememberedInits int
	// MaxHandshakesPerSource bounds the handshakes a second of one IPv4 address or
	// IPv6 /64, while the server is under load. Default: 200.
	MaxHandshakesPerSource int

	// The rest is as in [DialConfig], for each connection.
	PresharedKey        PresharedKey
	PostQuantum         PostQuantumMode
	RequireExtended     bool
	V1Only              bool
	Cipher              CipherMode
	AES                 bool
	MaxPacketSize       int
	SendRateLimitBPS    int64
	Congestion          func() reliability.Congestion
	KeepaliveInterval   time.Duration
	SessionTimeout      time.Duration
	RekeyAfterTime      time.Duration
	CloseTimeout        time.Duration
	MaxEventSize        int
	MaxConnBuffer       int
	MaxChannelCredit    int
	MaxStreams          int
	MaxIncompleteFrames int
	Socket              SocketConfig
	Logger              *slog.Logger
	KeyLog              io.Writer
}

// ProbeUDPRecvBufSize returns the receive buffer that a UDP socket gets on this
// machine when it asks for requested bytes (§13).
func ProbeUDPRecvBufSize(requested int) int { return batchio.ProbeUDPRecvBufSize(requested) }
