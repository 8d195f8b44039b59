package iwp

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/protocols/iwp/codec"
	"github.com/wiresocket-go/stack/protocols/iwp/internal/flow"
	"github.com/wiresocket-go/stack/protocols/iwp/internal/session"
)

// Dial connects to the listener at address, "host:port", which must prove that it is
// peer. It fails with a [Rejection], or with [ErrTimeout] after 15 s, which is also
// what a wrong identity or a clock that is over a minute off leads to.
func Dial(ctx context.Context, address string, peer ed25519.PublicKey, cfg DialConfig) (*Conn, error) {
	if len(peer) != ed25519.PublicKeySize {
		return nil, cfg.discard(errors.New("iwp: the peer's key must have 32 bytes"))
	}
	addr, err := drive.Resolve(ctx, address)
	if err != nil {
		return nil, cfg.discard(fmt.Errorf("iwp: %w", err))
	}
	e, err := newEndpoint(&cfg.Config, ":0")
	if err != nil {
		return nil, err
	}
	var agreed atomic.Bool
	go e.serve(func(p flow.Packet) bool { return !agreed.Load() && p.From.Remote == addr })

	ctx, cancel := context.WithTimeoutCause(ctx, flow.DialTimeout, ErrTimeout)
	defer cancel()
	s, err := e.shakeHands(ctx, codec.Identity(peer), addr, cfg.Obfuscate)
	if agreed.Store(true); err != nil {
		e.close()
		return nil, err
	}
	c := e.attach(s, true)
	if err := c.changed.Until(ctx, &c.pump, c.confirmed); err != nil {
		_ = c.Abort() // it has no messages
		return nil, dialError(ctx, err)
	}
	return c, nil
}

func (c *Conn) confirmed() error {
	if err := c.session.Err(); err != nil || c.session.Confirmed() {
		return err
	}
	return ErrWouldBlock
}

// dialError tells our own time limit from the caller's.
func dialError(ctx context.Context, err error) error {
	if errors.Is(context.Cause(ctx), ErrTimeout) {
		return ErrTimeout
	}
	return err
}

func (e *endpoint) shakeHands(ctx context.Context, peer codec.Identity, addr netip.AddrPort, obfuscate bool) (*session.Session, error) {
	dialer, err := flow.NewDialer(e.clock.Now(), e.flow, peer, addr, obfuscate)
	if err != nil {
		return nil, fmt.Errorf("iwp: %w", err)
	}
	for ctx.Err() == nil {
		datagram, err := dialer.Poll(e.clock.Now(), time.Now())
		if err != nil {
			return nil, err
		}
		if datagram != nil {
			e.send(session.Address{Remote: addr}, datagram)
		}
		select {
		case <-ctx.Done():
		case <-time.After(dialer.Deadline() - e.clock.Now()):
		case p, open := <-e.handshakes:
			if !open {
				return nil, net.ErrClosed
			}
			switch outcome, err := dialer.Receive(e.clock.Now(), time.Now(), p); {
			case err != nil:
				e.drop(p.From.Remote, err)
			case outcome == nil:
			case outcome.Terms == nil:
				return nil, Rejection(outcome.Reason)
			default:
				return session.New(e.clock.Now(), *outcome.Terms, e.session)
			}
		}
	}
	return nil, dialError(ctx, ctx.Err())
}
