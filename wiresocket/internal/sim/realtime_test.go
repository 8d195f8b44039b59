//go:build !race

package sim

import (
	"errors"
	"fmt"
	"slices"

	"github.com/wiresocket-go/stack/channel"
)

// This file is the application on the channels with real-time modes, and what it checks.

// A tuning is what one end has set on a channel, and the receipts that it waits for.
type tuning struct {
	phases  int  // how many have begun
	mode    mode // in force, which is the phase's unless the peer lacks that
	next    uint64
	skips   bool // the next number may be higher, since repair numbers plain events too
	awaited []awaitedReceipt
}

type awaitedReceipt struct {
	number uint64
	event  int
	resets uint64 // of the connection, when the event was sent
}

func (e *end) tuning(f *flow) *tuning {
	if e.tunings[f.channel] == nil {
		e.tunings[f.channel] = new(tuning)
	}
	return e.tunings[f.channel]
}

// tune begins the phase of the flow's next event, if that is new, and returns the open channel.
func (e *end) tune(f *flow) *channel.Channel {
	t := e.tuning(f)
	for ; t.phases < len(f.phases) && f.phases[t.phases].From <= f.sent; t.phases++ {
		p := f.phases[t.phases]
		if p.Reopens && p.From == f.sent && e.conn.Stats().Extended {
			e.reopen(f)
		}
		e.channel(f.channel).SetWeight(p.Weight)
		e.setMode(f, p.Mode)
	}
	ch := e.channel(f.channel)
	if ch.HasMaxAge() {
		e.conn.Channels.SetTime(e.run.now)
	}
	return ch
}

func (e *end) setMode(f *flow, m mode) {
	ch := e.channel(f.channel)
	if err := errors.Join(ch.SetUnreliable(m.cfg()), ch.SetRepair(m.Repair)); err != nil {
		e.fallBack(f, m, err)
		return
	}
	if m.Reliable {
		ch.SetReliable(channel.ReliableCfg{})
	}
	e.conn.StartRepair()
	e.tuning(f).mode = m
}

// fallBack goes on without what the peer lacks.
func (e *end) fallBack(f *flow, m mode, err error) {
	plain := mode{Reliable: m.Reliable}
	if m == plain || e.conn.Stats().Extended && e.conn.Err() == nil && !e.conn.Status().Interrupted {
		e.run.failf("mode: channel %d refuses %+v: %w", f.channel, m, err)
		return
	}
	e.setMode(f, plain)
}

func (e *end) reopen(f *flow) {
	e.channel(f.channel).Close()
	delete(e.channels, f.channel)
	f.reopened = true
}

// recover deals with the error of a Send, and reports whether to try again.
func (e *end) recover(f *flow, err error) bool {
	closed := errors.Is(err, channel.ErrClosedByPeer) || errors.Is(err, channel.ErrClosed)
	switch {
	case f.phases == nil || e.conn.Err() != nil:
		return false
	case errors.As(err, new(*channel.UndeliveredError)):
		return true
	case errors.Is(err, errors.ErrUnsupported):
		e.fallBack(f, e.tuning(f).mode, err)
		return e.run.failure == nil
	case closed && f.reopened && e.conn.Stats().Extended:
		e.reopen(f)
		return true
	case closed && f.reopened: // a reset has brought v1, in which a close is final
		f.cut = true
	}
	return false
}

// noteSent records how the flow's next event has been sent.
func (e *end) noteSent(f *flow, number uint64) {
	if f.phases == nil {
		f.modes = append(f.modes, mode{Reliable: f.reliable})
		return
	}
	t := e.tuning(f)
	f.modes = append(f.modes, t.mode)
	if !t.mode.numbered() {
		t.skips = t.skips || t.mode.Repair
		return
	}
	if number < t.next || number > t.next && !t.skips {
		e.run.failf("receipt: event %d of channel %d has the number %d, and not %d", f.sent, f.channel, number, t.next)
	}
	t.next = number + 1
	t.skips = false
	if t.mode.Receipts {
		t.awaited = append(t.awaited, awaitedReceipt{number: number, event: f.sent, resets: e.conn.Status().Resets})
	}
}

// takeReceipts requires exactly the receipts that are awaited, in their order.
func (e *end) takeReceipts() {
	for _, f := range e.run.flows {
		if f.phases == nil || f.fromClient != e.isClient {
			continue
		}
		for t, ch := e.tuning(f), e.channel(f.channel); ch.HasReceipt(); t.awaited = t.awaited[1:] {
			receipt, err := ch.Receipt()
			if err != nil && len(t.awaited) == 0 {
				break
			}
			if err != nil || len(t.awaited) == 0 || receipt.Number != t.awaited[0].number {
				e.run.failf("receipt: channel %d gives %+v and the error %v, and awaits %+v", f.channel, receipt, err, t.awaited)
				return
			}
			e.checkOutcome(f, t.awaited[0], receipt.Outcome)
		}
	}
}

func (e *end) checkOutcome(f *flow, awaited awaitedReceipt, outcome channel.Outcome) {
	n := awaited.event
	f.outcomes[n] = outcome
	var right bool
	switch outcome {
	case channel.Delivered:
		right = f.received[n]
	case channel.Replaced:
		right = !f.received[n] && slices.ContainsFunc(f.modes[n+1:], func(m mode) bool { return m.Order == channel.Latest })
	case channel.Expired:
		right = !f.received[n] && f.modes[n].MaxAge > 0
	case channel.Dropped:
		right = !f.received[n]
	case channel.Unknown:
		status := e.conn.Status()
		right = e.conn.Err() != nil || status.Resets > awaited.resets || status.Interrupted
	}
	if !right {
		e.run.failf("receipt: event %d of channel %d, sent as %+v, is said to be %v (read: %v)", n, f.channel, f.modes[n], outcome, f.received[n])
	}
}

// noteRead checks an event of a flow with phases, which has just been read.
func (e *end) noteRead(f *flow, n int) {
	if outcome := f.outcomes[n]; outcome != 0 && outcome != channel.Unknown {
		e.run.failf("receipt: event %d of channel %d is read, and was said to be %v", n, f.channel, outcome)
	}
	if last := e.lastOrdered[f.channel]; f.modes[n].numbered() && n < last {
		e.run.failf("delivery: event %d of channel %d came after the ordered event %d", n, f.channel, last)
	}
	if f.modes[n].Order != channel.Unordered {
		e.lastOrdered[f.channel] = n
	}
	if f.readerClosesAfter > 0 && n >= f.readerClosesAfter-1 && e.conn.Stats().Extended {
		f.readerClosesAfter = 0
		f.readerClosed = true
		e.reopen(f)
	}
}

// busyReceipt says which receipt the run is waiting for, or returns "".
func (r *run) busyReceipt() string {
	for _, e := range r.ends {
		for _, f := range r.flows {
			if t := e.tunings[f.channel]; t != nil && len(t.awaited) > 0 {
				return fmt.Sprintf("event %d of channel %d has no receipt (client: %v)", t.awaited[0].event, f.channel, e.isClient)
			}
		}
	}
	return ""
}

// checkLastValues requires that a flow's last event has been read if it was sent with Resend and
// without a MaxAge, and that one connection has lasted. Only a reader's close or pause excuses it.
func (r *run) checkLastValues() {
	client := r.clientEnd.conn
	if r.disrupted || len(r.ends) != 2 || client.Err() != nil || r.serverEnd.conn.Err() != nil || client.Status().Resets > 0 {
		return
	}
	for _, f := range r.flows {
		n := f.sent - 1
		if n < 0 || !f.modes[n].Resend || f.modes[n].MaxAge > 0 || f.received[n] || f.readerClosed {
			continue
		}
		if f.stallUntil == 0 || r.end(!f.fromClient).conn.Stats().Channels.EventsDropped == 0 {
			r.failf("delivery: the last event of channel %d, sent as %+v, never came", f.channel, f.modes[n])
		}
	}
}

// checkRealTimeAtRest expects that an idle connection holds no events, parts of them, or packets for repair.
func (e *end) checkRealTimeAtRest() {
	r := e.run
	stats := e.conn.Stats()
	if !r.shape.RealTime || r.shape.Streams || !stats.Extended || e.deaf {
		return
	}
	most := (r.channels + 1) * restingChannel
	for _, f := range r.flows {
		if f.reopened || f.closes { // a close, or what it has overtaken, may be unread
			most += 2*slices.Max(f.sizes) + channelOverhead
		}
	}
	if held := stats.Held; held > most {
		r.failf("memory: %d bytes are held at rest for %d channels (client: %v)", held, r.channels, e.isClient)
	}
}

// restingChannel is the most that the state of an idle channel takes.
const restingChannel = 2 << 10
