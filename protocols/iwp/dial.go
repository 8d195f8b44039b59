package iwp

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/wiresocket-go/stack/protocols/iwp/codec"
	"github.com/wiresocket-go/stack/protocols/iwp/internal/flow"
	"github.com/wiresocket-go/stack/protocols/iwp/internal/session"
)

// Dial connects to the listener at address, "host:port", which must prove that it is
// peer. It fails with a [Rejection], or with [ErrTimeout] after 15 s, which is also
// what a wrong identity or a clock that is over a minute off leads to. Every address of a
// host name is tried, and the first to complete the handshake is kept.
func Dial(ctx context.Context, address string, peer ed25519.PublicKey, cfg DialConfig) (*Conn, error) {
	if len(peer) != ed25519.PublicKeySize {
		return nil, cfg.discard(errors.New("iwp: the peer's key must have 32 bytes"))
	}
	addrs, err := resolve(ctx, address)
	if err != nil {
		return nil, cfg.discard(fmt.Errorf("iwp: %w", err))
	}
	e, err := newEndpoint(&cfg.Config, ":0")
	if err != nil {
		return nil, err
	}
	var agreed atomic.Bool
	go e.serve(func(p flow.Packet) bool { return !agreed.Load() && slices.Contains(addrs, p.From.Remote) })

	ctx, cancel := context.WithTimeoutCause(ctx, flow.DialTimeout, ErrTimeout)
	defer cancel()
	s, err := e.shakeHands(ctx, codec.Identity(peer), addrs, cfg.Obfuscate)
	if agreed.Store(true); err != nil {
		e.close()
		return nil, err
	}
	c := e.attach(s, true)
	if err := c.changed.Until(ctx, &c.pump, c.confirmed); err != nil {
		err = session.JoinSendError(dialError(ctx, err), locked(c, c.pump.Err))
		_ = c.Abort() // it has no messages
		return nil, err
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
