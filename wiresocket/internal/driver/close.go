package driver

import (
	"context"
	"errors"
	"time"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/wiresocket/internal/core"
)

// Shutdown closes the connection gracefully, or aborts it when ctx ends. It takes the lock.
func (c *Conn) Shutdown(ctx context.Context, reason core.Reason) error {
	c.beginShutdown(reason, true)
	err := c.awaitShutdown(ctx, reason)
	c.Release()
	return err
}

// Abort closes the connection at once. It takes the lock.
func (c *Conn) Abort(reason core.Reason) {
	c.abort(reason)
	c.Release()
}

func (c *Conn) beginShutdown(reason core.Reason, discardUnread bool) {
	c.Lock()
	defer c.Unlock()
	now := c.endpoint.now()
	c.draining = true
	c.Core.Shutdown(now, reason, discardUnread)
	c.pump(now)
}

func (c *Conn) awaitShutdown(ctx context.Context, reason core.Reason) error {
	c.Lock()
	defer c.Unlock()
	interrupted := c.wait(ctx, condition{kind: untilFinished}) != nil && !c.finished
	gaveUp := interrupted && c.Core.Err() == nil
	if interrupted {
		c.end(reason)
	}
	err := c.Core.Channels.Undelivered()
	if err != nil && gaveUp {
		return aliasedError{c.Core.WithSendError(err), context.Cause(ctx)}
	}
	return c.Explain(err)
}

// Explain adds the socket's last error to one that says that the peer did not answer.
func (c *Conn) Explain(err error) error {
	if errors.Is(err, core.ErrTimeout) || errors.Is(err, channel.ErrUnanswered) {
		return c.Core.WithSendError(err)
	}
	return err
}

func (c *Conn) abort(reason core.Reason) {
	c.Lock()
	defer c.Unlock()
	c.end(reason)
}

// end closes the core without lingering. Its last packet is with the socket when end returns.
func (c *Conn) end(reason core.Reason) {
	now := c.endpoint.now()
	c.Core.Close(now, reason, false)
	c.pump(now)
	if !c.finished {
		_ = c.wait(context.Background(), condition{kind: untilFinished}) // another goroutine is sending
	}
}

// Release frees what a connection that has finished still holds. It takes the lock.
func (c *Conn) Release() {
	c.Lock()
	c.Core.Discard(c.endpoint.now())
	c.Unlock()
	if c.ownsEndpoint {
		c.endpoint.Close()
	}
}

// UntilStalled returns a context that ends when progress, which is called under the
// lock, has stayed the same for the close timeout. It takes the lock.
func (c *Conn) UntilStalled(progress func() uint64) (ctx context.Context, stop func()) {
	const checks = 4
	ctx, cancel := context.WithCancelCause(context.Background())
	c.Lock()
	defer c.Unlock()
	last := progress()
	unchanged := 0
	var timer *time.Timer
	timer = time.AfterFunc(c.cfg.CloseTimeout/checks, func() {
		c.Lock()
		defer c.Unlock()
		unchanged++
		if current := progress(); current != last {
			last = current
			unchanged = 0
		}
		if unchanged == checks {
			cancel(core.ErrTimeout)
		}
		if ctx.Err() == nil {
			timer.Reset(c.cfg.CloseTimeout / checks)
		}
	})
	return ctx, func() {
		cancel(nil)
		timer.Stop()
	}
}

// An aliasedError is an error that also matches a plainer one.
type aliasedError struct {
	error
	plain error
}

func (e aliasedError) Unwrap() []error { return []error{e.error, e.plain} }
