package tomtp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"
)

// stallTimeout is how long a close waits without an acknowledgement of new data.
const stallTimeout = 10 * time.Second

var (
	errStalled     = fmt.Errorf("nothing was acknowledged for %v: %w", stallTimeout, context.DeadlineExceeded)
	errBothStalled = fmt.Errorf("neither side has read for %v: %w", stallTimeout, context.DeadlineExceeded)
)

// Shutdown ends our direction of every stream, waits until the peer has acknowledged
// it all, and closes the connection. If ctx ends first, it aborts. It also aborts if
// our own unread data holds the peer back and neither side reads for 10 seconds,
// because each may then be waiting for the other. The error matches [ErrUndelivered],
// and the cause, if data is left unacknowledged.
func (c *Conn) Shutdown(ctx context.Context) error {
	c.pump.Lock()
	defer c.pump.Unlock()
	return c.abort(ctx, c.flush(ctx, nil))
}

// Close is [Conn.Shutdown], and gives up once nothing has been acknowledged for 10 seconds.
func (c *Conn) Close() error {
	c.pump.Lock()
	defer c.pump.Unlock()
	ctx := context.Background()
	return c.abort(ctx, c.flush(ctx, errStalled))
}

// Abort closes the connection without waiting for its data to arrive. Like the other
// two, it waits for the peer's answer, for three retransmission timeouts at most.
func (c *Conn) Abort() {
	c.pump.Lock()
	defer c.pump.Unlock()
	_ = c.abort(context.Background(), nil) // the caller has chosen to lose it
}

// flush ends every stream and waits for the acknowledgements. After stallTimeout
// without one it returns onStall, or waits on if that is nil.
func (c *Conn) flush(ctx context.Context, onStall error) error {
	c.core.Finish()
	c.wake()
	c.pump.Run()
	since := c.pump.Now()
	for {
		consumed := c.core.Consumed()
		period, cancel := context.WithTimeout(ctx, since+stallTimeout-c.pump.Now())
		err := c.await(period, c.core.Flushed)
		cancel()
		switch {
		case !errors.Is(err, context.DeadlineExceeded) || ctx.Err() != nil || c.core.Err() != nil:
			return err
		case c.core.AckedAt() > since:
			since = c.core.AckedAt()
		case onStall != nil:
			return onStall
		case c.core.HoldsPeerBack() && c.core.Consumed() == consumed:
			return errBothStalled
		default:
			since = c.pump.Now()
		}
	}
}

// abort tells the peer, waits within ctx for its answer, and reports what is undelivered.
func (c *Conn) abort(ctx context.Context, cause error) error {
	c.core.NoteSendResult(c.pump.Err())
	endsRefused := cause != nil && c.pump.Err() != nil && !errors.Is(cause, ErrClosedByPeer)
	c.core.Close(c.pump.Now())
	cause = c.core.WithSendError(cmp.Or(cause, c.core.Err()))
	c.wake()
	c.pump.Run()
	for !c.ended && (c.core.Closing() || c.core.Done() || c.core.Owes()) {
		if err := c.changed.Wait(ctx, &c.pump); err != nil {
			break
		}
	}
	c.awaitSocket(ctx)
	if n := c.core.Unacknowledged(); n > 0 {
		return fmt.Errorf("%w (up to %d bytes): %w", ErrUndelivered, n, cause)
	}
	if endsRefused {
		return fmt.Errorf("%w (the end of a stream): %w", ErrUndelivered, cause)
	}
	return nil
}

// awaitSocket waits, without the lock, until the socket of a dialled connection that has
// ended is closed. The socket gets a second at most to take the last packets.
func (c *Conn) awaitSocket(ctx context.Context) {
	if !c.ended || c.released == nil {
		return
	}
	c.pump.Unlock()
	defer c.pump.Lock()
	select {
	case <-c.released:
	case <-ctx.Done():
	}
}
