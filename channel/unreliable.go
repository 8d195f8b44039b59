package channel

import (
	"fmt"
	"time"

	"github.com/wiresocket-go/stack/channel/internal/state"
	"github.com/wiresocket-go/stack/wire"
)

// Order says what becomes of an unreliable event when a later one exists.
type Order uint8

// The orders.
const (
	// Unordered delivers events as they arrive.
	Unordered Order = iota
	// Sequenced drops an event that arrives after a later one.
	Sequenced
	// Latest is Sequenced, and a new event also replaces any that still waits, at the sender and
	// at the receiver. So Send never blocks. An event that has begun to leave is finished.
	Latest
)

// UnreliableCfg says how a channel's unreliable events are sent. With the zero value they are
// sent once, in no order. Anything else needs a peer with [CanNumber].
type UnreliableCfg struct {
	_ [0]func() // not comparable, so that it can gain fields of any type

	Order Order
	// MaxAge, if not zero, is how long after Send an event may begin to leave, or be sent again.
	MaxAge time.Duration
	// Resend sends what is lost again, until its event expires or is replaced. An event is still
	// delivered at most once. With Latest, the last event always arrives.
	Resend bool
	// Receipts has the peer tell whether its application has read each event.
	Receipts bool
}

func (cfg *UnreliableCfg) mode() (state.Mode, error) {
	if cfg.Order > Latest || cfg.MaxAge < 0 {
		return state.Mode{}, fmt.Errorf("bad UnreliableCfg: Order is %d and MaxAge is %v, but Order must be a named one, and MaxAge not negative", cfg.Order, cfg.MaxAge)
	}
	mode := state.Mode{MaxAge: cfg.MaxAge}
	if cfg.Order >= Sequenced {
		mode.Flags |= wire.NumberedOrdered
	}
	if cfg.Order == Latest {
		mode.Flags |= wire.NumberedLatest
	}
	if cfg.Resend {
		mode.Flags |= wire.NumberedResend
	}
	if cfg.Receipts {
		mode.Flags |= wire.NumberedReceipt
	}
	return mode, nil
}

// SetUnreliable makes the events sent from now on unreliable, in the way that cfg says. The peer
// need not do the same. The setting outlives a close and a reset. It returns
// [errors.ErrUnsupported] if the peer lacks what cfg needs, and so does Send after a reset to
// such a peer. With a MaxAge, call [Set.SetTime] before each Send.
func (c *Channel) SetUnreliable(cfg UnreliableCfg) error {
	mode, err := cfg.mode()
	if err == nil {
		err = c.inner().SetUnreliable(mode)
	}
	c.inner().Account()
	return err
}

// HasMaxAge reports whether the channel's events have a [UnreliableCfg.MaxAge].
func (c *Channel) HasMaxAge() bool { return c.inner().HasMaxAge() }

// SetTime tells s the time, from which the age of the next events counts. Without it they
// count from the last [Set.Next], which on a quiet link may be long ago.
func (s *Set) SetTime(now time.Duration) { s.state.SetTime(now) }

// Outcome says what became of an event. Later releases may add outcomes, all of which mean
// that the event was not delivered.
type Outcome uint8

// The outcomes.
const (
	// Delivered says that the peer's application has read the event.
	Delivered Outcome = iota + 1
	// Replaced says that a later event took its place before it had reached the peer.
	Replaced
	// Expired says that it reached its MaxAge before it had reached the peer.
	Expired
	// Dropped says that it was lost, or that the peer discarded it: as late, as replaced by a
	// later one, for lack of room, or because the channel was closed.
	Dropped
	// Unknown says that the connection ended or was reset before the peer had told, or that a
	// million later receipts were waiting to be taken.
	Unknown
)

func (o Outcome) String() string {
	names := [...]string{Delivered: "delivered", Replaced: "replaced", Expired: "expired", Dropped: "dropped", Unknown: "unknown"}
	if o == 0 || int(o) >= len(names) {
		return fmt.Sprintf("Outcome(%d)", uint8(o))
	}
	return names[o]
}

// An EventReceipt tells the outcome of one event. It stays comparable.
type EventReceipt struct {
	Number  uint64 // as SendNumbered returned it
	Outcome Outcome
}

// SendNumbered is [Channel.Send], and also returns the number by which an [EventReceipt] names the event.
// While an [UnreliableCfg] other than the zero value is set, the numbers of a channel rise by one
// for each event. Other events have none that means anything, though repair may use some up.
func (c *Channel) SendNumbered(e wire.Event) (number uint64, err error) {
	number, err = c.inner().Send(e, false)
	c.inner().Account()
	return number, publicError(err)
}

// NextNumber returns the number that the next numbered event gets.
func (c *Channel) NextNumber() uint64 { return c.inner().NextNumber() }

// Settled reports whether the numbered events below a number have been acknowledged or given up.
// One that was replaced before it left counts once its replacement does. [Channel.Flushed] does not cover them.
func (c *Channel) Settled(below uint64) bool { return c.inner().Settled(below) }

// Receipt returns the next receipt, or [ErrWouldBlock]. Each event that was sent with
// [UnreliableCfg.Receipts] gets exactly one, in the order of sending. After the last receipt of a
// channel that has ended, it returns why that has.
func (c *Channel) Receipt() (EventReceipt, error) {
	number, outcome, err := c.inner().Receipt()
	c.inner().Account()
	return EventReceipt{Number: number, Outcome: Outcome(outcome)}, err
}

// HasReceipt reports whether [Channel.Receipt] has a result.
func (c *Channel) HasReceipt() bool { return c.inner().HasReceipt() }
