package wiresocket

import (
	"context"
	"errors"
	"time"

	"github.com/wiresocket-go/stack/wiresocket/internal/core"
)

// Close is [Conn.Shutdown] with no reason, and gives up once the reliable
// events have made no headway for CloseTimeout.
func (c *Conn) Close() error {
	ctx, stop := c.whileMoving(c.core.Mux.Headway)
	defer stop()
	return c.Shutdown(ctx, Reason{})
}

// Shutdown closes the connection gracefully. It refuses further sends, waits as
// [Conn.Flush] does, tells the peer the reason, and discards what is unread. If
// ctx ends first, it aborts. It returns nil only if the peer holds every reliable
// event whose loss no other call has reported.
//
// Events can be read while it waits. Once neither direction has moved for half a
// second, they are discarded as they arrive, since the peer may be waiting for that.
func (c *Conn) Shutdown(ctx context.Context, reason Reason) error {
	c.beginShutdown(reason, true)
	err := c.awaitShutdown(ctx, reason)
	c.release()
	return err
}

func (c *Conn) beginShutdown(reason Reason, discardUnread bool) {
	c.core.Lock()
	defer c.core.Unlock()
	now := c.endpoint.now()
	c.draining = true
	c.core.Shutdown(now, core.Reason(reason), discardUnread)
	c.pump(now)
}

func (c *Conn) awaitShutdown(ctx context.Context, reason Reason) error {
	c.core.Lock()
	defer c.core.Unlock()
	interrupted := c.wait(ctx, condition{kind: untilFinished}) != nil && !c.finished
	gaveUp := interrupted && c.core.Err() == nil
	if interrupted {
		c.end(reason, false)
	}
	err := c.core.Mux.Undelivered()
	if err != nil && gaveUp {
		return explained{c.core.WithSendError(err), context.Cause(ctx)}
	}
	return c.explain(err)
}

// explain adds the socket's last error to one that says that the peer did not answer.
func (c *Conn) explain(err error) error {
	if errors.Is(err, ErrTimeout) || errors.Is(err, ErrUnanswered) {
		return c.core.WithSendError(err)
	}
	return err
}

// Abort closes the connection at once, and tells the peer the reason as well as
// it can without waiting. What is queued or unread is discarded.
func (c *Conn) Abort(reason Reason) {
	c.abort(reason)
	c.release()
}

func (c *Conn) abort(reason Reason) {
	c.core.Lock()
	defer c.core.Unlock()
	c.end(reason, false)
}

// end closes the core. Without linger, the last packet has left when it returns.
func (c *Conn) end(reason Reason, linger bool) {
	now := c.endpoint.now()
	c.core.Close(now, core.Reason(reason), linger)
	if c.pump(now); !linger && !c.finished {
		_ = c.wait(context.Background(), condition{kind: untilFinished}) // another goroutine is sending
	}
}

// release frees what a connection that has finished still holds.
func (c *Conn) release() {
	c.core.Lock()
	c.core.Discard(c.endpoint.now())
	c.core.Unlock()
	if c.ownsEndpoint {
		_ = c.endpoint.Close()
	}
}

// whileMoving returns a context that ends when progress, which is called under the
// lock, has stayed the same for the close timeout.
func (c *Conn) whileMoving(progress func() uint64) (ctx context.Context, stop func()) {
	const checks = 4
	ctx, cancel := context.WithCancelCause(context.Background())
	c.core.Lock()
	defer c.core.Unlock()
	last, still := progress(), 0
	var timer *time.Timer
	timer = time.AfterFunc(c.cfg.closeTimeout/checks, func() {
		c.core.Lock()
		defer c.core.Unlock()
		if now := progress(); now != last {
			last, still = now, 0
		} else if still++; still == checks {
			cancel(ErrTimeout)
		}
		if ctx.Err() == nil {
			timer.Reset(c.cfg.closeTimeout / checks)
		}
	})
	return ctx, func() {
		cancel(nil)
		timer.Stop()
	}
}
