package iwp

import (
	"context"
	"crypto/ed25519"
	"time"

	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/protocols/iwp/internal/inner"
)

// Rotate replaces the sending key now, and waits until the peer has acknowledged that.
// The rotation goes on even if ctx ends. It gives no forward secrecy.
func (c *Conn) Rotate(ctx context.Context) error {
	var before uint64
	return c.request(ctx, &c.signals().rotated, func(now time.Duration) {
		before = c.session.Stats().Rotations
		c.session.Rotate(now)
		c.pump.RunSoon()
	}, func() error {
		switch {
		case c.session.Stats().Rotations > before:
			return nil
		case c.session.Err() != nil:
			return c.session.Err()
		}
		return ErrWouldBlock
	})
}

// Negotiate offers version 1, the only one there is. It returns the version that the
// peer selects, or 0 for none, and the highest that it knows. Nothing changes.
func (c *Conn) Negotiate(ctx context.Context) (selected, highest uint8, err error) {
	var answer inner.Versions
	err = c.request(ctx, &c.signals().negotiated, func(now time.Duration) {
		c.session.Negotiate(now)
		c.pump.RunSoon()
	}, func() error {
		answer, err = c.session.Negotiated()
		return err
	})
	return answer.Low, answer.High, err
}

// request calls begin, and then waits on signal for as long as result returns [ErrWouldBlock].
func (c *Conn) request(ctx context.Context, signal *drive.Signal, begin func(now time.Duration), result func() error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	c.pump.Lock()
	defer c.pump.Unlock()
	begin(c.pump.Now())
	return signal.Retry(ctx, &c.pump, result)
}

// signals takes the lock.
func (c *Conn) signals() *requestSignals {
	c.pump.Lock()
	defer c.pump.Unlock()
	if c.requests == nil {
		c.requests = new(requestSignals)
	}
	return c.requests
}

// SlowDown asks the peer to cap its rate at this much below its cap or, if it has none,
// its present rate. The cap is at least 16 KiB/s, and lasts for lifetime or a minute,
// whichever is less. The advice is sent once, and may be lost.
func (c *Conn) SlowDown(kibPerSecond uint16, lifetime time.Duration) error {
	return c.advise(inner.CmdSlowDown, kibPerSecond, lifetime)
}

// SpeedUp raises the cap that [Conn.SlowDown] has set, and gives it a new lifetime.
func (c *Conn) SpeedUp(kibPerSecond uint16, lifetime time.Duration) error {
	return c.advise(inner.CmdSpeedUp, kibPerSecond, lifetime)
}

func (c *Conn) advise(cmd byte, kibPerSecond uint16, lifetime time.Duration) error {
	return locked(c, func() error { return c.queued(c.session.Advise(cmd, kibPerSecond, lifetime)) })
}

// A Route is a node's signed statement about a neighbor. This package carries and
// verifies routes, and does no routing.
type Route struct {
	// Version is 0. The lowest bit of Flags says that Source is a service node.
	Version, Flags uint8
	// Peers is how many the source is connected to.
	LatencyMillis, Backpressure, Peers uint16
	// PublishedMillis is in Unix milliseconds.
	PublishedMillis  int64
	Neighbor, Source [ed25519.PublicKeySize]byte
	Signature        [ed25519.SignatureSize]byte
}

// Sign sets Source and Signature from key.
func (r *Route) Sign(key ed25519.PrivateKey) { (*inner.Route)(r).Sign(key) }

// SendRoutes sends 2 to 7 signed routes, once: they may be lost. A peer of ours
// verifies 16 routes a second, after a burst of 32, and drops the rest.
func (c *Conn) SendRoutes(routes []Route) error {
	checked := make([]inner.Route, len(routes))
	for i, r := range routes {
		checked[i] = inner.Route(r)
	}
	if err := inner.VerifyRoutes(checked); err != nil {
		return err
	}
	return locked(c, func() error { return c.queued(c.session.SendRoutes(checked)) })
}

// RecvRoutes waits for a set of routes whose signatures are all right. The newest 16
// unread sets are kept.
func (c *Conn) RecvRoutes(ctx context.Context) (routes []Route, err error) {
	err = c.signals().routes.Until(ctx, &c.pump, func() error {
		verified, err := c.session.RecvRoutes()
		for _, r := range verified {
			routes = append(routes, Route(r))
		}
		return err
	})
	return routes, err
}
