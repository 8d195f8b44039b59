package iwp

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/protocols/iwp/internal/flow"
	"github.com/wiresocket-go/stack/reliability"
)

// Listener accepts connections on one socket. Signatures and key agreement for
// unknown peers run on a goroutine apart from the one that reads it.
type Listener struct {
	*endpoint
	authorize func(ed25519.PublicKey) bool
	maxConns  int
	rejected  atomic.Uint64
	accepts   *drive.AcceptQueue[*Conn]
	// Only the socket's goroutine uses these. What follows an O has a limit apart, so
	// that a handshake under way is not starved by new ones.
	opens, followUps reliability.SourceLimiter

	gateMu      sync.Mutex // guards the rest; the socket's goroutine never takes it
	gate        *flow.Gate
	authorizing map[*flow.Request]struct{} // those that authorize has yet to answer
	stopped     bool
}

// Listen opens a listener on address, "host:port", or on cfg.Socket if that is set.
func Listen(address string, cfg ServerConfig) (*Listener, error) {
	if cfg.MaxConns < 0 || cfg.HandshakeRate < 0 {
		return nil, cfg.discard(errors.New("iwp: MaxConns and HandshakeRate cannot be negative"))
	}
	e, err := newEndpoint(&cfg.Config, address)
	if err != nil {
		return nil, err
	}
	rate := min(cmp.Or(cfg.HandshakeRate, 50), 1e8) // so that it can be multiplied
	l := &Listener{
		endpoint: e, authorize: cfg.Authorize, maxConns: cmp.Or(cfg.MaxConns, 1024),
		authorizing: map[*flow.Request]struct{}{}, gate: flow.NewGate(e.flow),
		opens:     reliability.SourceLimiter{PerSecond: rate, Salt: rand.Uint64()},
		followUps: reliability.SourceLimiter{PerSecond: 4 * rate, Salt: rand.Uint64()},
	}
	l.accepts = drive.NewAcceptQueue[*Conn](l.maxConns)
	e.serve(l)
	return l, nil
}

// Accept waits for a connection. Once the listener has stopped accepting and those
// that it has are taken, the error is [net.ErrClosed].
func (l *Listener) Accept(ctx context.Context) (*Conn, error) { return l.accepts.Pop(ctx) }

// Addr returns the address that the listener is bound to.
func (l *Listener) Addr() netip.AddrPort { return l.socket.LocalAddr() }

// PublicKey returns the identity that dialers must know.
func (l *Listener) PublicKey() ed25519.PublicKey { return l.flow.Key.Public().(ed25519.PublicKey) }

// Evict aborts the connections and handshakes of peer. To keep it out, have
// [ServerConfig.Authorize] refuse it first.
func (l *Listener) Evict(peer ed25519.PublicKey) {
	if len(peer) != ed25519.PublicKeySize {
		return
	}
	l.gateMu.Lock()
	defer l.gateMu.Unlock()
	l.gate.Forget([32]byte(peer))
	for r := range l.authorizing { // authorize may have decided before it heard of the ban
		if r.Peer == [32]byte(peer) {
			r.Refusal = flow.Denied
		}
	}
	for c := range l.conns.Values() {
		if c.peer == [32]byte(peer) {
			c.end(net.ErrClosed)
		}
	}
}

// StopAccepting rejects new dialers as busy, and leaves the connections alone.
func (l *Listener) StopAccepting() {
	l.gateMu.Lock()
	defer l.gateMu.Unlock()
	l.stopped = true
	l.accepts.Stop()
}

// Shutdown stops accepting, waits within ctx until what each connection has sent is
// acknowledged, and closes the listener. Its error matches [ErrUnacknowledged] if
// something was not. It gives up early on a connection whose unread messages hold the
// peer back while neither side reads for 25 s, because each may be waiting for the other.
func (l *Listener) Shutdown(ctx context.Context) error {
	l.StopAccepting()
	conns := slices.Collect(l.conns.Values())
	var draining sync.WaitGroup
	for _, c := range conns {
		draining.Go(func() { c.drain(ctx, nil) })
	}
	draining.Wait()
	errs := []error{l.Close()}
	for _, c := range conns {
		errs = append(errs, locked(c, c.unacknowledged))
	}
	return errors.Join(errs...)
}

// Close aborts every connection and closes the socket. It does not wait for calls of
// Authorize. It always returns nil, and may be called again.
func (l *Listener) Close() error {
	l.StopAccepting()
	conns := slices.Collect(l.conns.Values())
	for _, c := range conns {
		c.end(net.ErrClosed)
	}
	for _, c := range conns {
		<-c.released
	}
	l.close()
	return nil
}

// ListenerStats describes a [Listener].
type ListenerStats struct {
	// Conns is how many connections are open, accepted or not.
	Conns int
	// Rejected counts the refusals sent, and PacketsDropped the packets that were
	// neither answered nor given to a connection.
	Rejected, PacketsDropped uint64
}

// Stats returns the listener's counters.
func (l *Listener) Stats() ListenerStats {
	return ListenerStats{Conns: l.conns.Len(), Rejected: l.rejected.Load(), PacketsDropped: l.dropped.Load()}
}
