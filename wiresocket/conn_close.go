package wiresocket

import (
	"context"

	"github.com/wiresocket-go/stack/wiresocket/internal/core"
)

// Close is [Conn.Shutdown] with no reason, and gives up once the reliable
// events and the streams have made no progress for CloseTimeout.
func (c *Conn) Close() error {
	ctx, stop := c.driver.UntilStalled(c.driver.ProgressMark)
	defer stop()
	return c.Shutdown(ctx, Reason{})
}

// Shutdown closes the connection gracefully. It refuses further sends, waits as
// [Conn.Flush] does, tells the peer the reason, and discards what is unread. If
// ctx ends first, it aborts. It returns nil only if the peer holds every reliable
// event whose loss no other call has reported, and every byte of the streams that
// neither end has cut short. A stream that is still open fails at both ends.
//
// Events can be read while it waits. If so many are unread that the peer may be waiting
// for that, and neither direction has moved for two seconds, they are discarded from then on.
func (c *Conn) Shutdown(ctx context.Context, reason Reason) error {
	return c.driver.Shutdown(ctx, core.Reason(reason))
}

// Abort closes the connection at once, and tells the peer the reason as well as
// it can without waiting. What is queued or unread is discarded.
func (c *Conn) Abort(reason Reason) { c.driver.Abort(core.Reason(reason)) }
