package tomtp

import (
	"cmp"
	"errors"
	"log/slog"
	"math/rand/v2"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/protocols/tomtp/internal/core"
)

// MaxStreams is how many streams may be open on a connection.
const MaxStreams = core.MaxStreams

// Why a connection or a stream has ended. All four match [net.ErrClosed]. If the socket
// was refusing our packets, a timeout also matches its error, so use [errors.Is].
var (
	ErrClosed        = core.ErrClosed        // by a call on this side
	ErrClosedByPeer  = core.ErrClosedByPeer  // the connection; a stream's own end is io.EOF
	ErrTimeout       = core.ErrTimeout       // 23 s into a handshake, or after 30 s of silence
	ErrKeysExhausted = core.ErrKeysExhausted // 2^48 packets after the one rollover
)

// Why [Conn.OpenStream] refuses.
var (
	ErrStreamUsed     = core.ErrStreamUsed
	ErrTooManyStreams = core.ErrTooManyStreams
)

// ErrUndelivered is matched by the error of a close that left data unacknowledged.
var ErrUndelivered = errors.New("tomtp: data not acknowledged")

const (
	defaultBuffer = 4 << 20
	maxBuffer     = 1 << 30

	defaultHandshakeRate = 100
)

// DialConfig configures [Dial]. The zero value is ready.
type DialConfig struct {
	// Key is our identity. Zero means a new one, which is best: two identities fix the
	// connection id, so a lasting pair is linkable and has one connection at a time.
	Key crypto.PrivateKey
	// ServerKey, if known, allows EarlyData. It does not authenticate the server.
	ServerKey crypto.PublicKey
	// EarlyData is the start of stream 0, of which 1,257 bytes ride in the first packet.
	// Those are not forward secret, and a server that takes early data may see them twice.
	EarlyData []byte
	// Buffer is the bytes that the connection's streams may hold together, in each
	// direction: 64 KiB to 1 GiB. Zero means 4 MiB, which suits 100 Mbit/s at 100 ms.
	Buffer int
	// RolloverAfter is how many packets we send before the one key rollover. Zero
	// means all that the key allows. A lower number is for tests.
	RolloverAfter uint64
	// Socket, if not nil, is used in place of a new one, and closed with the
	// connection or when Dial fails.
	Socket batchio.Conn
	// Logger hears at debug level why the connection ended. Nil means none.
	Logger *slog.Logger
}

// ServerConfig configures [Listen]. The zero value is ready.
type ServerConfig struct {
	// Key is our identity. Zero means a new one.
	Key crypto.PrivateKey
	// EarlyData lets Accept return a connection on its first packet, if that holds
	// data, so that a reply within 20 ms rides in ours. Anyone can replay that packet,
	// so it must ask for nothing that is harmful to repeat.
	EarlyData bool
	// HandshakesPerSecond limits each IPv4 address or IPv6 /64. Zero means 100.
	HandshakesPerSecond int
	// Buffer and RolloverAfter are as in [DialConfig], for each connection.
	Buffer        int
	RolloverAfter uint64
	// Socket, if not nil, is used in place of a new one, and closed with the
	// listener or when Listen fails.
	Socket batchio.Conn
	// Logger hears at debug level why each connection ended. Nil means none.
	Logger *slog.Logger
}

func coreConfig(buffer int, rolloverAfter uint64) (core.Config, error) {
	switch {
	case buffer != 0 && (buffer <= core.FirstWindow || buffer > maxBuffer):
		return core.Config{}, errors.New("tomtp: Buffer must be from 64 KiB to 1 GiB")
	case rolloverAfter > core.LastSN:
		return core.Config{}, errors.New("tomtp: RolloverAfter exceeds the 48-bit sequence numbers")
	}
	return core.Config{
		Buffer: cmp.Or(buffer, defaultBuffer), RolloverAfter: cmp.Or(rolloverAfter, core.LastSN),
		CloseAfter: core.LastSN, Seed: rand.Uint64(),
	}, nil
}

// discard closes a socket, if there is one, that a failure has made useless.
func discard(socket batchio.Conn) {
	if socket != nil {
		_ = socket.Close() // the failure matters more
	}
}
