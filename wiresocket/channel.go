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
	ch.conn.driver.Lock()
	defer ch.conn.driver.Unlock()
	ch.inner.SetReliable(cfg)
}

// SetPriority lets the channel send ahead of all with a lower priority, however
// long those have to wait. Equals share the link by bytes and weight. The default is 0.
func (ch *Channel) SetPriority(priority int) {
	ch.conn.driver.Lock()
	defer ch.conn.driver.Unlock()
	ch.inner.SetPriority(priority)
}

// Send returns once e is queued, and does not keep its payload. It waits while the
// queue is full. A lone event leaves at once; events in quick succession share packets.
//
// A queue of unreliable events is full once it would take a quarter of a second to leave,
// at the measured rate or the rate limit. One event always fits.
//
// Events that wait get room by their channel's priority, and then in turn, whatever their size.
func (ch *Channel) Send(ctx context.Context, e Event) error {
	_, err := ch.SendNumbered(ctx, e)
	return err
}

// TrySend is [Channel.Send], but returns [ErrWouldBlock] instead of waiting. A refused
// event keeps its turn if one of the same size is tried again within a second.
// It does not pass calls of Send that are blocked on this channel.
func (ch *Channel) TrySend(e Event) error {
	_, err := ch.TrySendNumbered(e)
	return err
}

// Lend is [Channel.Send] without the copy of a reliable payload of 16 KiB or more, which is read from
// where it is. Any other is copied. One payload may be lent to many channels at once.
// To send without waiting, use [Channel.TrySend].
//
// After a nil result, leave the payload unchanged until [Channel.Progress] counts the event as Acked
// or Lost, or [Channel.Flush] has returned nil. A change before that is a data race. It may reach the
// peer as part of this event, and affects no other. After an error the payload is yours again at once.
func (ch *Channel) Lend(ctx context.Context, e Event) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	c := ch.conn.driver
	c.Lock()
	defer c.Unlock()
	return c.Lend(ctx, ch.inner, wire.Event{Type: e.Type, Payload: e.Payload})
}

// Recv waits for the next event. Its payload is the caller's for good. Events that
// have arrived can be read after the peer has closed. Then Recv returns
// [ErrClosedByPeer], or [io.EOF] if the peer has called [Channel.CloseWrite].
func (ch *Channel) Recv(ctx context.Context) (Event, error) { return ch.RecvInto(ctx, nil) }

// RecvInto is [Channel.Recv] without allocation: the payload overwrites buf if it
// fits buf's capacity, and gets a new buffer if not. So passing the last event's
// payload back in is all that a loop needs.
func (ch *Channel) RecvInto(ctx context.Context, buf []byte) (Event, error) {
	return ch.recv(ctx, buf, false)
}

// RecvInPlace is [Channel.RecvInto] with one copy less. While it waits, a reliable event of 8 KiB or more
// is written to buf as it arrives, in the extended profile. So all of buf's capacity may have changed
// even if the call fails. The event is not lost then: a later call returns it.
func (ch *Channel) RecvInPlace(ctx context.Context, buf []byte) (Event, error) {
	return ch.recv(ctx, buf, true)
}

func (ch *Channel) recv(ctx context.Context, buf []byte, inPlace bool) (Event, error) {
	if err := ctx.Err(); err != nil {
		return Event{}, err
	}
	e, err := ch.lockAndRecv(ctx, buf, inPlace)
	if err != nil && err == ctx.Err() { //nolint:errorlint // this very value
		return Event{}, err
	}
	return Event{Channel: ch.ID(), Type: e.Type, Payload: e.Payload}, err
}

// lockAndRecv is apart because a deferred call makes a result as large as an [Event] pass through memory.
func (ch *Channel) lockAndRecv(ctx context.Context, buf []byte, inPlace bool) (wire.Event, error) {
	c := ch.conn.driver
	c.Lock()
	defer c.Unlock()
	return c.Recv(ctx, ch.inner, buf, inPlace)
}

// TryRecv is [Channel.RecvInto], but returns [ErrWouldBlock] instead of waiting.
// buf may be nil.
func (ch *Channel) TryRecv(buf []byte) (Event, error) {
	ch.conn.driver.Lock()
	defer ch.conn.driver.Unlock()
	e, err := ch.conn.driver.TryRecv(ch.inner, buf)
	return received(ch.ID(), e, err)
}

// Progress returns how many reliable events have been sent, and how many the peer holds.
func (ch *Channel) Progress() Progress {
	ch.conn.driver.Lock()
	defer ch.conn.driver.Unlock()
	return ch.inner.Progress()
}

// Queued returns how many bytes have not left yet.
func (ch *Channel) Queued() int {
	ch.conn.driver.Lock()
	defer ch.conn.driver.Unlock()
	return ch.inner.Unsent()
}

// Flush waits until the peer holds the reliable events sent so far, and the
// unreliable ones have left. With an [UnreliableCfg], those are waited for until each is
// acknowledged or given up. If reliable ones were given up, it returns an [UndeliveredError].
func (ch *Channel) Flush(ctx context.Context) error {
	ch.conn.driver.Lock()
	defer ch.conn.driver.Unlock()
	return ch.conn.driver.Flush(ctx, ch.inner)
}

// CloseWrite ends our direction after the events that are queued, and does not
// wait. The peer reads [io.EOF] and may go on sending. Plain v1 cannot say that:
// there it returns [errors.ErrUnsupported].
func (ch *Channel) CloseWrite() error {
	ch.conn.driver.Lock()
	defer ch.conn.driver.Unlock()
	return ch.conn.driver.CloseWrite(ch.inner)
}

// Close is [Channel.Shutdown], and stops waiting once the channel's reliable
// events have made no progress for CloseTimeout.
func (ch *Channel) Close() error {
	ctx, stop := ch.conn.driver.UntilStalled(ch.inner.ProgressMark)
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
	ch.conn.driver.Lock()
	defer ch.conn.driver.Unlock()
	return ch.conn.driver.CloseChannel(ctx, ch.inner)
}
