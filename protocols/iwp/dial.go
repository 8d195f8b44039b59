package iwp

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"

	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/protocols/iwp/codec"
	"github.com/wiresocket-go/stack/protocols/iwp/internal/flow"
)

// resolver looks up host names. It is nil, for the default, except in tests.
var resolver drive.Resolver

// Dial connects to the listener at address, "host:port", which must prove that it is
// peer. It fails with a [Rejection], or with [ErrTimeout] after 15 s, which is also
// what a wrong identity or a clock that is over a minute off leads to. Every address of a
// host name is tried, and the first to complete the handshake is kept.
func Dial(ctx context.Context, address string, peer ed25519.PublicKey, cfg DialConfig) (*Conn, error) {
	if len(peer) != ed25519.PublicKeySize {
		return nil, cfg.discard(errors.New("iwp: the peer's key must have 32 bytes"))
	}
	addrs, err := drive.ResolveAll(ctx, resolver, address)
	if err != nil {
		return nil, cfg.discard(fmt.Errorf("iwp: %w", err))
	}
	e, err := newEndpoint(&cfg.Config, ":0")
	if err != nil {
		return nil, err
	}
	d, err := newDialer(e, codec.Identity(peer), addrs, cfg.Obfuscate)
	if err != nil {
		_ = e.socket.Close() // err matters more
		return nil, err
	}
	e.serve(d)

	ctx, cancel := context.WithTimeoutCause(ctx, flow.DialTimeout, ErrTimeout)
	defer cancel()
	c, err := d.await(ctx)
	if err != nil {
		e.close()
		return nil, err
	}
	if err := c.changed.Until(ctx, &c.pump, c.confirmed); err != nil {
		err = drive.JoinSendError(dialError(ctx, err), locked(c, c.pump.Err))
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
