package wiresocket

import (
	"context"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/wire"
)

// UnreliableCfg says how a channel's unreliable events are sent: in which Order, up to which
// MaxAge, whether to Resend what is lost, and whether the sender gets Receipts.
type UnreliableCfg = channel.UnreliableCfg

// Order says what becomes of an unreliable event when a later one exists.
type Order = channel.Order

// The orders.
const (
	// Unordered delivers events as they arrive.
	Unordered = channel.Unordered
	// Sequenced drops an event that arrives after a later one.
	Sequenced = channel.Sequenced
	// Latest is Sequenced, and a new event also replaces any that still waits, at the sender and
	// at the receiver. So Send never blocks. An event that has begun to leave is finished.
	Latest = channel.Latest
)

// A Receipt tells the Outcome of the event with this Number.
type Receipt = channel.EventReceipt

// Outcome says what became of an event. Later releases may add outcomes, all of which mean
// that the event was not delivered.
type Outcome = channel.Outcome

// The outcomes.
const (
	// Delivered says that the peer's application has read the event.
	Delivered = channel.Delivered
	// Replaced says that a later event took its place before it had reached the peer.
	Replaced = channel.Replaced
	// Expired says that it reached its MaxAge before it had reached the peer.
	Expired = channel.Expired
	// Dropped says that it was lost, or that the peer discarded it: as late, as replaced by a
	// later one, for lack of room, or because the channel was closed.
	Dropped = channel.Dropped
	// Unknown says that the connection ended or was reset before the peer had told, or that a
	// million later receipts were waiting to be taken.
	Unknown = channel.Unknown
)

// SetUnreliable makes the events sent from now on unreliable, in the way that cfg says. The peer
// need not do the same. The setting outlives a reset, and a closing and reopening of the channel.
//
// Any cfg but the zero value needs [FeatureRealTime]. Without it SetUnreliable returns
// [errors.ErrUnsupported], and so does Send after a reset to such a peer.
func (ch *Channel) SetUnreliable(cfg UnreliableCfg) error {
	c := ch.conn.driver
	c.Lock()
	defer c.Unlock()
	defer c.Wake() // a Send that waits may no longer have to
	return ch.inner.SetUnreliable(cfg)
}

// SetRepair adds forward error correction to the packets that carry the channel's events, reliable
// or not, so that the peer mends most losses without a round trip. It follows the measured loss,
// costs nothing on a clean link, and counts against the congestion window. The setting lasts as that
// of [Channel.SetUnreliable] does, and fails in the same way without [FeatureRepair].
func (ch *Channel) SetRepair(on bool) error {
	c := ch.conn.driver
	c.Lock()
	defer c.Unlock()
	err := ch.inner.SetRepair(on)
	c.Core.StartRepair()
	return err
}

// SetWeight sets the channel's share of the link among the busy channels of its priority. The
// default is 1, and weight is brought into the range from 1 to 1,000. It works with any peer.
func (ch *Channel) SetWeight(weight int) {
	ch.conn.driver.Lock()
	defer ch.conn.driver.Unlock()
	ch.inner.SetWeight(weight)
}

// SendNumbered is [Channel.Send], and also returns the number by which a [Receipt] names the event.
// While an [UnreliableCfg] other than the zero value is set, the numbers of a channel rise by one
// for each event: from 0, if that was set before the first. Other events have none that means anything.
func (ch *Channel) SendNumbered(ctx context.Context, e Event) (number uint64, err error) {
	if err := ctx.Err(); err != nil {
		return 0, err
	}
	c := ch.conn.driver
	c.Lock()
	defer c.Unlock()
	return c.Send(ctx, ch.inner, wire.Event{Type: e.Type, Payload: e.Payload})
}

// TrySendNumbered is [Channel.SendNumbered], but returns [ErrWouldBlock] instead of waiting.
func (ch *Channel) TrySendNumbered(e Event) (number uint64, err error) {
	ch.conn.driver.Lock()
	defer ch.conn.driver.Unlock()
	return ch.conn.driver.TrySend(ch.inner, wire.Event{Type: e.Type, Payload: e.Payload})
}

// Receipt waits for the next receipt. Each event that was sent with Receipts set gets exactly one,
// in the order of sending. So an event that the peer has yet to read holds up the later ones.
// Without such events it waits until ctx or the channel ends.
// After the last receipt of a channel that has ended, Receipt returns why that has.
func (ch *Channel) Receipt(ctx context.Context) (Receipt, error) {
	ch.conn.driver.Lock()
	defer ch.conn.driver.Unlock()
	return ch.conn.driver.Receipt(ctx, ch.inner)
}

// TryReceipt is [Channel.Receipt], but returns [ErrWouldBlock] instead of waiting.
func (ch *Channel) TryReceipt() (Receipt, error) {
	ch.conn.driver.Lock()
	defer ch.conn.driver.Unlock()
	return ch.inner.Receipt()
}
