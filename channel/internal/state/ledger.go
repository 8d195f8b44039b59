package state

import (
	"fmt"

	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// Outcome has the values of channel.Outcome, which documents them.
type Outcome uint8

// The outcomes.
const (
	Delivered Outcome = iota + 1
	Replaced
	Expired
	Dropped
	Unknown
)

// maxLedger bounds the events whose receipts a channel keeps. Older ones become [Unknown].
const maxLedger = 1 << 20

// An entry is what is known of one event. Until it is final, its outcome is the one that
// holds if the peer turns out not to have read the event.
type entry struct {
	outcome Outcome // zero if no receipt is wanted
	final   bool
}

// A ledger keeps the receipts of a channel's numbered events, until the application takes them
// in the order of their numbers.
type ledger struct {
	entries  deque[entry]
	first    uint64 // the number of the first entry
	open     int    // entries that are not final
	judged   uint64 // the peer has reported on all numbers below this
	overflow reliability.Ranges
}

// add makes an entry for the next number.
func (l *ledger) add(wanted bool) {
	if l.entries.len() == maxLedger {
		l.overflow.Add(reliability.Range{Start: l.first, End: l.first + 1})
		l.dropFirst()
	}
	switch {
	case wanted:
		l.entries.push(entry{outcome: Dropped})
		l.open++
	case l.entries.len() == 0:
		l.first++
	default:
		l.entries.push(entry{final: true})
	}
}

// dropFirst removes the first entry, and those behind it that want no receipt.
func (l *ledger) dropFirst() {
	entries, n := l.entries.all(), 1
	if !entries[0].final {
		l.open--
	}
	for n < len(entries) && entries[n].outcome == 0 {
		n++
	}
	l.entries.drop(n)
	l.first += uint64(n)
}

func (l *ledger) awaitsPeer() bool { return l.open > 0 }

func (l *ledger) settle(e *entry, outcome Outcome) {
	if !e.final {
		*e = entry{outcome: outcome, final: true}
		l.open--
	}
}

// giveUp notes why an event may not arrive. Only the peer knows the fate of one that was sent.
func (l *ledger) giveUp(number uint64, why Outcome, sent bool) {
	if number < l.first || number-l.first >= uint64(l.entries.len()) {
		return
	}
	switch e := &l.entries.all()[number-l.first]; {
	case !sent:
		l.settle(e, why)
	case !e.final:
		e.outcome = why
	}
}

// abandon settles what the peer has not reported on, and is not going to.
func (l *ledger) abandon() {
	for i := range l.entries.all() {
		l.settle(&l.entries.all()[i], Unknown)
	}
	l.judged = 0
}

// receiveReceipts takes in the peer's report. Each begins where one that we have acknowledged ended.
func (c *Channel) receiveReceipts(data []byte) error {
	receipts, err := wire.ParseReceipts(data)
	if err != nil {
		return err
	}
	o := c.numberedOut()
	if o == nil || receipts.First > c.tuned.receipts.judged {
		return fmt.Errorf("%w: the peer's receipts leave a gap on channel %d", ErrViolation, c.ID)
	}
	l := &c.tuned.receipts
	for end, read := range receipts.All() {
		if end > o.next {
			return fmt.Errorf("%w: the peer sent a receipt for no event on channel %d", ErrViolation, c.ID)
		}
		for n := max(l.judged, l.first); n < end; n++ {
			e := &l.entries.all()[n-l.first]
			if read {
				l.settle(e, Delivered)
			} else {
				l.settle(e, e.outcome)
			}
		}
		l.judged = max(l.judged, end)
	}
	return nil
}

func (l *ledger) ready() bool {
	return len(l.overflow.All()) > 0 || l.entries.len() > 0 && l.entries.all()[0].final
}

// take returns the next receipt, which must be ready.
func (l *ledger) take() (number uint64, outcome Outcome) {
	if overflow := l.overflow.All(); len(overflow) > 0 {
		number = overflow[0].Start
		l.overflow.Remove(reliability.Range{Start: number, End: number + 1})
		return number, Unknown
	}
	number = l.first
	outcome = l.entries.all()[0].outcome
	l.dropFirst()
	return number, outcome
}

// Receipt implements the method of channel.Channel.
func (o *Opening) Receipt() (number uint64, outcome Outcome, err error) {
	switch t := o.channel.tuned; {
	case t != nil && t.receipts.ready():
		number, outcome = t.receipts.take()
		o.channel.countRecords()
		return number, outcome, nil
	case !o.HasReceipt():
		return 0, 0, ErrWouldBlock
	case o.end != nil:
		return 0, 0, o.end
	case o.channel.In.Closes > 0:
		return 0, 0, ErrClosedByPeer
	default:
		return 0, 0, o.channel.set.Err
	}
}

// HasReceipt implements the method of channel.Channel.
func (o *Opening) HasReceipt() bool {
	if t := o.channel.tuned; t != nil && (t.receipts.ready() || t.receipts.entries.len() > 0) {
		return t.receipts.ready()
	}
	return o.end != nil || o.channel.In.Closes > 0 || o.channel.set.Err != nil
}
