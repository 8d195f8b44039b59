package driver

import (
	"context"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket/internal/core"
)

// Send queues e on ch, and waits for room behind the calls that wait already. It returns the event's number.
func (c *Conn) Send(ctx context.Context, ch *channel.Channel, e wire.Event) (uint64, error) {
	return c.send(ctx, ch, e, false)
}

// Lend is [Conn.Send] by [channel.Channel.Lend].
func (c *Conn) Lend(ctx context.Context, ch *channel.Channel, e wire.Event) error {
	_, err := c.send(ctx, ch, e, true)
	return err
}

func (c *Conn) send(ctx context.Context, ch *channel.Channel, e wire.Event, lent bool) (uint64, error) {
	for queue := c.outOfTurn(ch, &e); ; queue = false {
		if !queue {
			number, err := c.queue(ch, e, lent)
			c.afterQueueing(ch, len(e.Payload), err == nil)
			if err != channel.ErrWouldBlock { //nolint:errorlint // never wrapped, and this is the hot path
				return number, err
			}
		}
		if err := c.block(ctx, condition{kind: untilRoom, channel: ch, size: len(e.Payload)}); err != nil {
			return 0, err
		}
	}
}

// TrySend is [Conn.Send], but returns [channel.ErrWouldBlock] instead of waiting.
func (c *Conn) TrySend(ch *channel.Channel, e wire.Event) (uint64, error) {
	if c.outOfTurn(ch, &e) {
		return 0, channel.ErrWouldBlock
	}
	return c.Enqueue(ch, e)
}

// Enqueue is [Conn.TrySend] without regard to the calls that wait.
func (c *Conn) Enqueue(ch *channel.Channel, e wire.Event) (uint64, error) {
	number, err := c.queue(ch, e, false)
	c.afterQueueing(ch, len(e.Payload), err == nil)
	return number, err
}

// queue gives e to ch, and leaves its sending to the caller.
func (c *Conn) queue(ch *channel.Channel, e wire.Event, lent bool) (number uint64, err error) {
	if c.draining {
		return 0, channel.ErrClosed
	}
	if ch.HasMaxAge() {
		c.Core.SetTime(c.endpoint.now())
	}
	if lent {
		err = ch.Lend(e)
	} else {
		number, err = ch.SendNumbered(e)
	}
	if c.waiters.any() && ch.HasReceipt() { // of an event that e has replaced
		c.waiters.wakeChannel(c, ch)
	}
	return number, err
}

// Receipt waits for the next receipt of ch.
func (c *Conn) Receipt(ctx context.Context, ch *channel.Channel) (channel.EventReceipt, error) {
	if err := c.wait(ctx, condition{kind: untilReceipt, channel: ch}); err != nil {
		return channel.EventReceipt{}, err
	}
	return ch.Receipt()
}

// Recv waits for the next event of ch, and puts its payload in buf if it fits. With inPlace
// it offers buf to ch meanwhile.
func (c *Conn) Recv(ctx context.Context, ch *channel.Channel, buf []byte, inPlace bool) (wire.Event, error) {
	for {
		e, err := c.TryRecv(ch, buf)
		if err != channel.ErrWouldBlock { //nolint:errorlint // as in Send
			return e, err
		}
		if inPlace {
			ch.Offer(buf)
		}
		if err := c.block(ctx, condition{kind: untilEvent, channel: ch}); err != nil {
			ch.Offer(nil)
			return wire.Event{}, err
		}
	}
}

// TryRecv is [Conn.Recv], but returns [channel.ErrWouldBlock] instead of waiting.
func (c *Conn) TryRecv(ch *channel.Channel, buf []byte) (wire.Event, error) {
	e, err := ch.Recv(buf[:0])
	if err == nil {
		c.afterEvent(ch)
	} else if err != channel.ErrWouldBlock { //nolint:errorlint // as in Send
		c.AfterRecv()
	}
	return e, err
}

// RecvAny is [Conn.Recv] for any channel, whose id it returns.
func (c *Conn) RecvAny(ctx context.Context, buf []byte) (uint8, wire.Event, error) {
	if err := c.wait(ctx, condition{kind: untilAnyEvent}); err != nil {
		return 0, wire.Event{}, err
	}
	return c.TryRecvAny(buf)
}

// TryRecvAny is [Conn.RecvAny], but returns [channel.ErrWouldBlock] instead of waiting.
func (c *Conn) TryRecvAny(buf []byte) (uint8, wire.Event, error) {
	id, e, err := c.Core.Channels.Recv(buf[:0])
	c.AfterRecv()
	return id, e, err
}

// AfterRecv lets the peer hear of the room that reading has made. Once the
// connection has finished, no timer is left to tell the listener of it.
func (c *Conn) AfterRecv() {
	if c.Core.Channels.Ready(channel.ToSend) || c.finished && !c.dialled() {
		c.pump(c.endpoint.now())
	} else if c.waiters.any() {
		c.waiters.wake(c) // what was read may have closed a channel, or uncovered the next
	}
}

// afterEvent is AfterRecv when one event has been read from ch, which closes nothing.
func (c *Conn) afterEvent(ch *channel.Channel) {
	if c.finished || c.Core.Channels.Ready(channel.ToSend) {
		c.AfterRecv()
	} else if c.waiters.any() {
		c.waiters.wakeChannel(c, ch)
	}
}

// AwaitEvent waits until ch is readable, or i interrupts.
func (c *Conn) AwaitEvent(ch *channel.Channel, i Interrupter) {
	_ = c.wait(context.Background(), condition{kind: untilEvent, channel: ch, interrupter: i}) // it fails only with its context
}

// AwaitRoom waits until ch has room for size bytes, or i interrupts.
func (c *Conn) AwaitRoom(ch *channel.Channel, size int, i Interrupter) {
	_ = c.wait(context.Background(), condition{kind: untilRoom, channel: ch, size: size, interrupter: i}) // as in AwaitEvent
}

// AwaitStatus waits until the status differs from last, or the connection has ended.
func (c *Conn) AwaitStatus(ctx context.Context, last core.Status) error {
	return c.wait(ctx, condition{kind: untilStatus, status: statusVersion(last)})
}

// AcceptChannel waits for a channel that the peer has sent on first.
func (c *Conn) AcceptChannel(ctx context.Context) (*channel.Channel, error) {
	if err := c.wait(ctx, condition{kind: untilOpened}); err != nil {
		return nil, err
	}
	return c.Core.Channels.Accept()
}

// Flush waits until the peer holds what has been sent on ch so far, or that has been given up.
func (c *Conn) Flush(ctx context.Context, ch *channel.Channel) error {
	since := ch.Progress()
	if err := c.wait(ctx, condition{kind: untilFlushed, channel: ch, progress: since, number: ch.NextNumber()}); err != nil {
		return err
	}
	return c.Explain(ch.Undelivered(since))
}

// FlushAll waits until no channel has anything queued or unacknowledged.
func (c *Conn) FlushAll(ctx context.Context) error {
	if err := c.wait(ctx, condition{kind: untilAllFlushed}); err != nil {
		return err
	}
	return c.Explain(c.Core.Channels.Undelivered())
}

// CloseWrite ends our direction of ch, and does not wait.
func (c *Conn) CloseWrite(ch *channel.Channel) error {
	err := ch.CloseWrite()
	c.pump(c.endpoint.now())
	return err
}

// CloseChannel closes ch and flushes it. If ctx ends first, the error names the events
// that are still on their way.
func (c *Conn) CloseChannel(ctx context.Context, ch *channel.Channel) error {
	ch.Close()
	c.pump(c.endpoint.now())
	err := c.Flush(ctx, ch)
	if err == nil || err != ctx.Err() { //nolint:errorlint // this very value
		return err
	}
	p := ch.Progress()
	if first := p.Acked + p.Lost; first < p.Sent {
		return c.Explain(&channel.UndeliveredError{Channel: ch.ID(), First: first, Count: p.Sent - first, Cause: context.Cause(ctx)})
	}
	return nil
}
