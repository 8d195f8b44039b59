//go:build !race

package sim

import (
	"bytes"
	"encoding/binary"
	"errors"
	"time"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/wire"
)

// A flow is what one side sends on one channel, and the account of its fate. It
// goes on over any connection that replaces the last.
type flow struct {
	channel    uint8
	fromClient bool
	reliable   bool
	priority   int
	closes     bool // the channel, after its last event
	floods     bool // it sends until it is refused, and not only while the channel is writable
	sizes      []int
	gap        time.Duration // between events

	stallFrom, stallUntil time.Duration // of the reader

	phases            []phase // nil for a flow without real-time modes
	readerClosesAfter int     // so many events have been sent, of which it reads the last or a later one; zero for never
	readerClosed      bool
	reopened          bool   // by either end
	cut               bool   // short, since its channel cannot be opened again
	modes             []mode // of each event that has been sent
	outcomes          []channel.Outcome

	abandoned bool // by its reader, which has shut down
	sent      int
	nextAt    time.Duration
	received  []bool
	reported  []bool // as undelivered
}

// payload returns event n, whose every byte depends on n and the channel.
func (f *flow) payload(buf []byte, n int) []byte {
	buf = binary.LittleEndian.AppendUint32(buf[:0], uint32(n)<<8|uint32(f.channel))
	for buf = append(buf, byte(n*7)); len(buf) < f.sizes[n]; {
		buf = append(buf, buf[:min(len(buf), f.sizes[n]-len(buf))]...)
	}
	return buf
}

// An end is the application on one connection.
type end struct {
	run      *run
	conn     *conn
	isClient bool
	deaf     bool  // it has stopped reading
	closing  bool  // it has shut down
	invited  int64 // the most that may be unread
	channels map[uint8]*channel.Channel
	numbers  map[uint8][]int // the flow's number of each reliable event sent here
	last     map[uint8]int   // one past the reliable event last received

	tunings     map[uint8]*tuning
	lastOrdered map[uint8]int // the ordered event last received

	sides        []*side // of its streams that are not done
	discards     bool    // it has closed the connection, and so given up what is unread
	clientResets uint64  // when the server accepted it
}

func (r *run) newEnd(c *conn, isClient bool) *end {
	e := &end{run: r, conn: c, isClient: isClient, channels: map[uint8]*channel.Channel{}, numbers: map[uint8][]int{}, last: map[uint8]int{}}
	e.tunings = map[uint8]*tuning{}
	e.lastOrdered = map[uint8]int{}
	for _, f := range r.flows {
		if f.fromClient != isClient {
			e.invited += f.invites(&c.host.cfg.Limits)
		} else if f.phases != nil { // the peer's closes, which a sender does not read
			e.invited += int64(len(f.phases)+2) * eventOverhead
		}
		if f.fromClient == isClient && f.reliable {
			e.channel(f.channel).SetReliable(channel.ReliableCfg{})
			e.channel(f.channel).SetPriority(f.priority)
		}
	}
	e.invited += int64(min(c.host.cfg.Limits.Buffer/2, len(r.exchanges)*c.host.cfg.Limits.MaxCredit))
	c.app, r.ends = e.step, append(r.ends, e)
	return e
}

func (e *end) channel(id uint8) *channel.Channel {
	if e.channels[id] == nil {
		e.channels[id] = e.conn.Channels.Channel(id)
	}
	return e.channels[id]
}

func (e *end) step() {
	e.stepStreams()
	defer e.takeReceipts()
	if !e.conn.Connected() {
		return
	}
	for _, f := range e.run.flows {
		if f.fromClient == e.isClient {
			e.send(f)
		} else if now := e.run.now; !e.deaf && (now < f.stallFrom || now >= f.stallUntil) {
			e.receive(f)
		}
	}
	e.checkBuffers()
}

func (e *end) send(f *flow) {
	r, ch := e.run, e.channel(f.channel)
	e.noteLoss(ch.Undelivered(ch.Progress()))
	for first := f.sent; f.sent < len(f.sizes) && r.now >= f.nextAt && !e.closing && (e.isClient || e == r.serverEnd); {
		if f.phases != nil {
			ch = e.tune(f)
		}
		if (!f.floods || f.sent == first) && !ch.Writable(f.sizes[f.sent]) {
			return
		}
		r.scratch = f.payload(r.scratch, f.sent)
		number, err := ch.SendNumbered(wire.Event{Type: uint8(f.sent % 255), Payload: r.scratch})
		if err != nil {
			e.noteLoss(err)
			if e.recover(f, err) {
				continue
			}
			return
		}
		e.noteSent(f, number)
		r.checkSendQueue(ch, len(r.scratch))
		if f.modes[f.sent].Reliable {
			e.numbers[f.channel] = append(e.numbers[f.channel], f.sent)
		}
		if f.sent++; f.sent == len(f.sizes) && f.closes {
			ch.Close()
		}
		if f.gap > 0 {
			f.nextAt = r.now + f.gap
			r.at(f.nextAt, r.poke)
		}
	}
}

// noteLoss marks the events that err says were not delivered.
func (e *end) noteLoss(err error) {
	var lost *channel.UndeliveredError
	if !errors.As(err, &lost) {
		return
	}
	for _, f := range e.run.flows {
		if f.channel == lost.Channel && f.fromClient == e.isClient {
			for _, n := range e.numbers[f.channel][lost.First:][:lost.Count] {
				f.reported[n] = true
			}
		}
	}
}

func (e *end) receive(f *flow) {
	r := e.run
	closes := len(f.phases) + 2 // at most. In v1 each new opening reports the close again
	for ch := e.channel(f.channel); ch.Readable(); ch = e.channel(f.channel) {
		event, err := ch.Recv(r.inbox[:0])
		if e.noteLoss(err); errors.As(err, new(*channel.UndeliveredError)) {
			continue
		} else if f.phases != nil && errors.Is(err, channel.ErrClosedByPeer) && closes > 0 {
			closes--
			delete(e.channels, f.channel)
			continue
		} else if err != nil {
			return
		}
		r.inbox = event.Payload
		n := int(binary.LittleEndian.Uint32(event.Payload) >> 8)
		if n >= f.sent {
			r.failf("delivery: channel %d has an event that was never sent", f.channel)
			return
		}
		switch r.scratch = f.payload(r.scratch, n); {
		case !bytes.Equal(event.Payload, r.scratch) || event.Type != uint8(n%255):
			r.failf("delivery: event %d of channel %d is damaged", n, f.channel)
		case f.received[n]:
			r.failf("delivery: event %d of channel %d came twice", n, f.channel)
		case f.modes[n].Reliable && n < e.last[f.channel]:
			r.failf("delivery: event %d of channel %d came after event %d", n, f.channel, e.last[f.channel]-1)
		}
		f.received[n] = true
		if f.modes[n].Reliable {
			e.last[f.channel] = n + 1
		}
		if f.phases != nil {
			e.noteRead(f, n)
		}
	}
}

// unsettled returns a reliable event that has neither arrived nor been reported, or -1.
func (f *flow) unsettled() int {
	for n := range f.sent {
		if f.modes[n].Reliable && !f.abandoned && !f.received[n] && !f.reported[n] {
			return n
		}
	}
	return -1
}
