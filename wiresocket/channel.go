package wiresocket

import (
	"context"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/wire"
)

// Event is one message.
type Event struct {
	Type    uint8 // the application's own, from 0 to 254
	Payload []byte
	Channel uint8 // set when an event is received, and ignored when one is sent
}

// CloseEvent is the type with which [Conn.Recv] says that the peer has closed a
// channel. The payload is empty, or one byte long after [Channel.CloseWrite].
const CloseEvent = wire.CloseEvent

// Progress counts a channel's reliable events: Sent by us, Acked by the peer, and
// Lost in a reset or a close. The rest, the latest ones, are on their way.
type Progress = channel.Progress

// Channel is a stream of events in both directions. It is unreliable until
// [Channel.SetReliable], which concerns only what this end sends.
type Channel struct {
	conn  *Conn
	inner *channel.Channel
}

// ID returns the channel's id.
func (ch *Channel) ID() uint8 { return ch.inner.ID() }

// SetReliable makes the events sent from now on arrive once and in order. The
// setting outlives a reset, and a closing and reopening of the channel.
func (ch *Channel) SetReliable(cfg ReliableCfg) {
	ch.conn.core.Lock()
	defer ch.conn.core.Unlock()
	ch.inner.SetReliable(cfg)
}

// SetPriority lets the channel send ahead of all with a lower priority, however
// long those have to wait. Equals share the link by bytes. The default is 0.
func (ch *Channel) SetPriority(priority int) {
	ch.conn.core.Lock()
	defer ch.conn.core.Unlock()
	ch.inner.SetPriority(priority)
}

// Send returns once e is queued, and does not keep its payload. It waits while the
// queue is full. A lone event leaves at once; events in quick succession share packets.
//
// Events that wait get room by their channel's priority, and then in turn, whatever their size.
func (ch *Channel) Send(ctx context.Context, e Event) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	c := ch.conn
	c.core.Lock()
	defer c.core.Unlock()
	for queue := c.outOfTurn(ch.inner, &e); ; queue = false {
		if !queue {
			if err := ch.send(e); err != ErrWouldBlock { //nolint:errorlint // never wrapped, and this is the hot path
				return err
			}
		}
		if err := c.block(ctx, condition{kind: untilRoom, channel: ch.inner, size: len(e.Payload)}); err != nil {
			return err
		}
	}
}

// TrySend is [Channel.Send], but returns [ErrWouldBlock] instead of waiting. A refused
// event keeps its turn if one of the same size is tried again within a second.
// It does not pass calls of Send that are blocked on this channel.
func (ch *Channel) TrySend(e Event) error {
	ch.conn.core.Lock()
	defer ch.conn.core.Unlock()
	if ch.conn.outOfTurn(ch.inner, &e) {
		return ErrWouldBlock
	}
	return ch.send(e)
}

func (ch *Channel) send(e Event) error {
	if ch.conn.draining {
		return ErrClosed
	}
	c := ch.conn
	deadline := c.core.Mux.Deadline()
	err := ch.inner.Send(wire.Event{Type: e.Type, Payload: e.Payload})
	if err == nil {
		c.afterSend(ch.inner, len(e.Payload))
	}
	// An event that yields to another, for room here or at the peer, sets a timer and sends nothing.
	if c.core.Mux.Deadline() < deadline && !c.sender.Busy() {
		c.sender.Arm()
	}
	return err
}

// Recv waits for the next event. Its payload is the caller's for good. Events that
// have arrived can be read after the peer has closed. Then Recv returns
// [ErrClosedByPeer], or [io.EOF] if the peer has called [Channel.CloseWrite].
func (ch *Channel) Recv(ctx context.Context) (Event, error) { return ch.RecvInto(ctx, nil) }

// RecvInto is [Channel.Recv] without allocation: the payload overwrites buf if it
// fits buf's capacity, and gets a new buffer if not. So passing the last event's
// payload back in is all that a loop needs.
func (ch *Channel) RecvInto(ctx context.Context, buf []byte) (Event, error) {
	if err := ctx.Err(); err != nil {
		return Event{}, err
	}
	c := ch.conn
	c.core.Lock()
	defer c.core.Unlock()
	for {
		if e, err := ch.recv(buf); err != ErrWouldBlock { //nolint:errorlint // as in Send
			return e, err
		}
		if err := c.block(ctx, condition{kind: untilEvent, channel: ch.inner}); err != nil {
			return Event{}, err
		}
	}
}

// TryRecv is [Channel.RecvInto], but returns [ErrWouldBlock] instead of waiting.
// buf may be nil.
func (ch *Channel) TryRecv(buf []byte) (Event, error) {
	ch.conn.core.Lock()
	defer ch.conn.core.Unlock()
	return ch.recv(buf)
}

func (ch *Channel) recv(buf []byte) (Event, error) {
	e, err := ch.inner.Recv(buf[:0])
	if err == nil {
		ch.conn.afterEvent(ch.inner)
	} else if err != ErrWouldBlock { //nolint:errorlint // as in Send
		ch.conn.afterRecv()
	}
	return Event{Channel: ch.inner.ID(), Type: e.Type, Payload: e.Payload}, err
}

// Progress returns how many reliable events have been sent, and how many the peer holds.
func (ch *Channel) Progress() Progress {
	ch.conn.core.Lock()
	defer ch.conn.core.Unlock()
	return ch.inner.Progress()
}

// Queued returns how many bytes have not left yet. A sender of snapshots can skip
// one while the last is still waiting, so that a slow peer gets few but fresh ones.
func (ch *Channel) Queued() int {
	ch.conn.core.Lock()
	defer ch.conn.core.Unlock()
	return ch.inner.Unsent()
}

// Flush waits until the peer holds the reliable events sent so far, and the
// unreliable ones have left. If some were given up, it returns an [UndeliveredError].
func (ch *Channel) Flush(ctx context.Context) error {
	ch.conn.core.Lock()
	defer ch.conn.core.Unlock()
	return ch.flush(ctx)
}

func (ch *Channel) flush(ctx context.Context) error {
	since := ch.inner.Progress()
	if err := ch.conn.wait(ctx, condition{kind: untilFlushed, channel: ch.inner, progress: since}); err != nil {
		return err
	}
	return ch.conn.explain(ch.inner.Undelivered(since))
}

// CloseWrite ends our direction after the events that are queued, and does not
// wait. The peer reads [io.EOF] and may go on sending. Plain v1 cannot say that:
// there it returns [errors.ErrUnsupported].
func (ch *Channel) CloseWrite() error {
	c := ch.conn
	c.core.Lock()
	defer c.core.Unlock()
	err := ch.inner.CloseWrite()
	c.pump(c.endpoint.now())
	return err
}

// Close is [Channel.Shutdown], and stops waiting once the channel's reliable
// events have made no headway for CloseTimeout.
func (ch *Channel) Close() error {
	ctx, stop := ch.conn.whileMoving(ch.inner.Headway)
	defer stop()
	return ch.Shutdown(ctx)
}

// Shutdown closes the channel in both directions, discards what is unread, and
// waits as [Channel.Flush] does. If ctx ends first, the channel is closed all the
// same, and an [UndeliveredError] says which events are still on their way.
//
// In plain v1, a channel that has carried reliable events cannot be opened again
// on the same connection.
func (ch *Channel) Shutdown(ctx context.Context) error {
	c := ch.conn
	c.core.Lock()
	defer c.core.Unlock()
	ch.inner.Close()
	c.pump(c.endpoint.now())
	err := ch.flush(ctx)
	if err == nil || err != ctx.Err() { //nolint:errorlint // this very value
		return err
	}
	p := ch.inner.Progress()
	if first := p.Acked + p.Lost; first < p.Sent {
		return c.explain(&UndeliveredError{Channel: ch.ID(), First: first, Count: p.Sent - first, Cause: context.Cause(ctx)})
	}
	return nil
}
