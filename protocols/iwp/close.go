package iwp

import (
	"context"
	"fmt"
	"net"
	"time"

	"github.com/wiresocket-go/stack/protocols/iwp/internal/session"
)

// stallTimeout is how long a close waits without an acknowledgement of new data.
const stallTimeout = session.DeadAfter

var (
	errStalled     = fmt.Errorf("nothing was acknowledged for %v: %w", stallTimeout, context.DeadlineExceeded)
	errBothStalled = fmt.Errorf("neither side has read for %v: %w", stallTimeout, context.DeadlineExceeded)
)

// Close refuses further messages, waits for those sent to be acknowledged, and then is
// [Conn.Abort]. It gives up once nothing has been acknowledged for 25 s. To wait
// longer, call [Conn.Flush] first.
func (c *Conn) Close() error {
	c.drain(context.Background(), errStalled)
	return c.Abort()
}

// drain refuses further messages, and waits until those sent are acknowledged or the
// session ends. If it gives up, it ends the session with the reason. After stallTimeout
// without an acknowledgement that reason is onStall, or it waits on if that is nil.
func (c *Conn) drain(ctx context.Context, onStall error) {
	c.pump.Lock()
	defer c.pump.Unlock()
	c.closing = true
	c.wake()
	if err := c.awaitAcks(ctx, onStall); err != nil {
		c.session.NoteSendResult(c.pump.Err())
		c.endLocked(c.session.WithSendError(fmt.Errorf("%w: %w", net.ErrClosed, err)))
	}
}

func (c *Conn) awaitAcks(ctx context.Context, onStall error) error {
	since := c.pump.Now()
	for {
		read := c.session.Stats().MessagesReceived
		if c.settlesWithin(ctx, since+stallTimeout-c.pump.Now()) {
			return nil
		}
		// Whole seconds count, so the answers to what was in flight do not prolong the wait.
		progress := (c.session.AckedAt() - since).Truncate(time.Second)
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case progress > 0:
			since += progress
		case onStall != nil:
			return onStall
		case c.session.HoldsPeerBack() && c.session.Stats().MessagesReceived == read:
			return errBothStalled
		default:
			since = c.pump.Now()
		}
	}
}

// settlesWithin waits, with the lock, until all is acknowledged or the session has ended.
func (c *Conn) settlesWithin(ctx context.Context, limit time.Duration) bool {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	for c.session.Unacked() > 0 && c.session.Err() == nil {
		if ctx.Err() != nil {
			return false
		}
		_ = c.changed.Wait(ctx, &c.pump) // it fails only with ctx
	}
	return true
}

// Abort forgets the session at once; the peer is not told. It returns
// [ErrUnacknowledged] if any message is, and may be called again.
func (c *Conn) Abort() error {
	c.end(net.ErrClosed)
	<-c.released
	if c.ownsSocket {
		c.endpoint.close()
	}
	return locked(c, c.unacknowledged)
}
