package iwp

import (
	"cmp"
	"crypto/ed25519"
	"crypto/rand"
	"errors"
	"log/slog"
	"strings"
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/protocols/iwp/internal/flow"
	"github.com/wiresocket-go/stack/protocols/iwp/internal/session"
)

// Config holds what both ends can set. The zero value is ready to use.
type Config struct {
	// Key is our identity. Nil means a new one.
	Key ed25519.PrivateKey
	// NetID is up to 8 ASCII characters, the same at both ends. Empty means "testnet".
	NetID string
	// Password is what a listener demands and a dialer proves. Empty means none.
	Password string
	// SendLimit caps what a connection sends, and ReceiveLimit is the cap that it asks
	// of its peer. Both are in bytes a second, headers included, and count only
	// the fragments of messages. Zero means none.
	SendLimit, ReceiveLimit int64
	// RotateEvery is how often the sending key is replaced. Zero means 10 minutes.
	RotateEvery time.Duration
	// Socket carries the packets. It is closed with the listener or the dialled
	// connection, or if they fail to start. Nil means a new UDP socket.
	Socket batchio.Conn
	// Logger hears at debug level why each packet is dropped or rejected. Nil means none.
	Logger *slog.Logger
}

// DialConfig describes a dialled connection. The zero value is ready to use.
type DialConfig struct {
	Config
	// Obfuscate disguises every datagram, in both directions. Anyone who knows the
	// receiver's identity can undo it.
	Obfuscate bool
}

// ServerConfig describes a [Listener]. The zero value admits anyone.
type ServerConfig struct {
	Config
	// Authorize reports whether an identity may connect. It may be slow, and is called
	// concurrently, for each attempt. The identity is not proved until Accept returns it.
	Authorize func(peer ed25519.PublicKey) bool
	// MaxConns bounds the connections, accepted or not. Zero means 1024.
	MaxConns int
	// HandshakeRate is how many attempts a second are heard from one IPv4 address or
	// IPv6 /64. Zero means 50.
	HandshakeRate int
}

// settings are a checked Config.
type settings struct {
	flow    flow.Config
	session session.Config
}

func (c *Config) check() (s settings, err error) {
	netID := cmp.Or(c.NetID, "testnet")
	switch {
	case c.Key != nil && len(c.Key) != ed25519.PrivateKeySize:
		return s, errors.New("iwp: Key must have 64 bytes")
	case len(netID) > len(s.flow.NetID) || strings.ContainsFunc(netID, func(r rune) bool { return r == 0 || r > 127 }):
		return s, errors.New("iwp: NetID must be up to 8 ASCII characters")
	case c.SendLimit < 0, c.ReceiveLimit < 0, c.RotateEvery < 0:
		return s, errors.New("iwp: SendLimit, ReceiveLimit and RotateEvery cannot be negative")
	}
	s.flow = flow.Config{Key: c.Key, Password: c.Password, Rand: rand.Reader}
	copy(s.flow.NetID[:], netID)
	if c.Key == nil {
		_, s.flow.Key, err = ed25519.GenerateKey(nil)
	}
	s.session = session.Config{
		SendLimit: c.SendLimit, ReceiveLimit: c.ReceiveLimit, RotateEvery: cmp.Or(c.RotateEvery, 10*time.Minute),
		Rand: rand.Reader, Epoch: time.Now(),
	}
	return s, err
}

// discard closes the socket, if there is one, that err has made useless.
func (c *Config) discard(err error) error {
	if c.Socket != nil {
		_ = c.Socket.Close() // err matters more
	}
	return err
}
