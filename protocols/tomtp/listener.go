package tomtp

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"net"
	"sync"

	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/protocols/tomtp/internal/core"
	"github.com/wiresocket-go/stack/reliability"
)

// ListenerStats counts the packets that reach no connection, and the connections.
type ListenerStats struct {
	Malformed   uint64 // packets dropped for their form
	Unknown     uint64 // for belonging to no connection
	Unauthentic uint64 // first packets that failed to open, or had a worthless key
	Occupied    uint64 // first packets whose id belongs to a confirmed connection
	RateLimited uint64 // first packets beyond HandshakesPerSecond
	Busy        uint64 // first packets that found a queue full, or the listener stopped
	Evicted     uint64 // unconfirmed connections that made way for newer ones

	Conns       int
	Unconfirmed int // those among them that have sent only their first packet
}

// Listener accepts connections on one socket, from anyone.
type Listener struct {
	socket     *drive.Writer // all connections share its queue, and so its bounds
	clock      drive.Clock
	key        crypto.PrivateKey
	settings   core.Config
	log        *slog.Logger
	handshakes *drive.WorkQueue[firstPacket]
	accepts    *drive.AcceptQueue[*Conn]
	released   <-chan struct{} // closed when the socket is, and its goroutines have ended

	mu      sync.Mutex // may be taken under a connection's lock, never the reverse
	gate    *core.Gate[Conn]
	stopped bool
}

// Listen opens a listener on address, which is "host:port".
func Listen(address string, cfg ServerConfig) (*Listener, error) {
	l, err := newListener(address, cfg)
	if err != nil {
		return nil, err
	}
	l.released = drive.Dispatch(l.socket, drive.Demux((*listenRouter)(l)))
	return l, nil
}

func newListener(address string, cfg ServerConfig) (*Listener, error) {
	l := &Listener{clock: drive.NewClock(), key: cfg.Key, log: cfg.Logger}
	l.handshakes = drive.NewWorkQueue(maxHandshakes, 1, l.respond) // so unknown peers can take one core at most
	// Handshakes that are under way when the backlog fills still find room.
	l.accepts = drive.NewAcceptQueue[*Conn](maxBacklog + maxHandshakes + 1 + core.MaxUnconfirmed)
	var err error
	l.settings, err = coreConfig(cfg.Buffer, cfg.RolloverAfter)
	if cfg.HandshakesPerSecond < 0 {
		err = errors.New("tomtp: HandshakesPerSecond is negative")
	}
	if err == nil && l.key.IsZero() {
		l.key, err = crypto.GenerateKey(nil)
	}
	if err != nil {
		discard(cfg.Socket)
		return nil, err
	}
	socket, err := drive.Socket(cfg.Socket, address)
	if err != nil {
		return nil, err
	}
	l.socket = drive.NewWriter(socket)
	l.settings.EarlyData = cfg.EarlyData
	l.gate = core.NewGate[Conn](l.key.Public(),
		reliability.SourceLimiter{PerSecond: cmp.Or(cfg.HandshakesPerSecond, defaultHandshakeRate), Salt: rand.Uint64()})
	return l, nil
}

// Accept returns the next connection, once its initiator has shown that it hears us.
// With [ServerConfig.EarlyData], it may not have yet.
func (l *Listener) Accept(ctx context.Context) (*Conn, error) {
	c, err := l.accepts.Pop(ctx)
	if errors.Is(err, net.ErrClosed) {
		return nil, ErrClosed
	}
	return c, err
}

// StopAccepting turns new connections away, and leaves the others alone. Accept
// returns those that wait for it, and then [ErrClosed].
func (l *Listener) StopAccepting() { l.stop() }

func (l *Listener) stop() []*Conn {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.stopped = true
	l.accepts.Stop()
	return l.gate.All()
}

// Addr returns the socket's address.
func (l *Listener) Addr() net.Addr { return net.UDPAddrFromAddrPort(l.socket.LocalAddr()) }

// PublicKey returns what a client needs as [DialConfig.ServerKey].
func (l *Listener) PublicKey() crypto.PublicKey { return l.key.Public() }

// Stats returns the counters.
func (l *Listener) Stats() ListenerStats {
	l.mu.Lock()
	defer l.mu.Unlock()
	g := l.gate.Stats
	s := ListenerStats{
		Malformed: g.Malformed, Unknown: g.Unknown, Unauthentic: g.Unauthentic, Occupied: g.Occupied,
		RateLimited: g.RateLimited, Busy: g.Busy, Evicted: g.Evicted,
	}
	s.Conns, s.Unconfirmed = l.gate.Len()
	return s
}
