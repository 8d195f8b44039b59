package channel

import (
	"errors"
	"fmt"
	"time"

	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wire/reassembly"
)

var errBadPacket = fmt.Errorf("channel: bad packet header or fragment: %w", wire.ErrMalformed)

// Receive takes in one packet, and keeps no reference to it. It drops a duplicate without an
// error. After [wire.ErrMalformed] the packet has been dropped, and the link goes on. Any
// other error has closed the Set: [ErrViolation], [ErrEventTooLarge], or the cause of [Set.Close].
func (e *Endpoint) Receive(now time.Duration, packet []byte) error {
	if err := e.set.state.Err; err != nil {
		return err
	}
	e.now = now
	err := e.receive(now, packet)
	clear(e.items)
	switch {
	case err == nil || errors.Is(err, ErrRefused): // a refused packet gets no ACK, so the peer resends it
		return nil
	case errors.Is(err, wire.ErrMalformed):
		e.stats.Malformed++
	default:
		e.set.Close(err)
	}
	return err
}

func (e *Endpoint) receive(now time.Duration, packet []byte) error {
	h, body, ok := parseHeader(packet, e.expected)
	switch {
	case !ok:
		return errBadPacket
	case !e.received.Check(h.number):
		e.stats.Duplicates++
		return nil
	case h.fragment:
		return e.receiveFragment(now, h.number, body)
	default:
		return e.receiveItems(now, h.number, body)
	}
}

// accept notes a packet that is well formed, so that it counts only once.
func (e *Endpoint) accept(number uint64) {
	e.received.Commit(number)
	e.expected = max(e.expected, number+1)
	e.stats.PacketsReceived++
	e.mustPull = true
}

func (e *Endpoint) receiveItems(now time.Duration, number uint64, body []byte) (err error) {
	e.items, err = wire.ParseItems(e.items[:0], body)
	if err != nil {
		return err
	}
	ackEliciting := false
	for i := range e.items {
		if e.items[i].Kind != wire.ItemAck {
			ackEliciting = true
			continue
		}
		if err := e.acks.Receive(now, &e.items[i], e.sink.next); err != nil {
			return err
		}
		e.mustPull = true
	}
	e.accept(number)
	for i := range e.items {
		if err := e.set.Receive(&e.items[i]); err != nil {
			return err
		}
	}
	e.acks.Log(now, number, ackEliciting)
	return nil
}

// receiveFragment takes in a part of a large unreliable event.
func (e *Endpoint) receiveFragment(now time.Duration, number uint64, body []byte) error {
	if e.reassembler == nil {
		limits := &e.set.state.Limits
		e.reassembler = new(reassembly.Reassembler)
		e.reassembler.Init(reassembly.Config{MaxBytes: limits.Buffer, MaxFrameSize: 1 + wire.EventSize(limits.MaxEventSize)})
	}
	r := e.reassembler
	e.set.Memory().ShareWith(now, r, body)
	defer r.Release()
	frame, err := r.Add(now, body)
	switch {
	case errors.Is(err, reassembly.ErrMalformed):
		return errBadPacket
	case errors.Is(err, reassembly.ErrFrameTooLarge):
		return fmt.Errorf("%w: the peer began one over the limit of %d bytes", ErrEventTooLarge, e.set.state.Limits.MaxEventSize)
	case errors.Is(err, reassembly.ErrNoRoom):
		e.stats.FragmentsDropped++
	}
	e.accept(number)
	e.acks.Log(now, number, true)
	if frame == nil {
		return nil
	}
	e.items, err = wire.ParseItems(e.items[:0], frame)
	for i := 0; i < len(e.items) && err == nil; i++ {
		if e.items[i].Kind == wire.ItemEvents { // nothing else is fragmented
			err = e.set.Receive(&e.items[i])
		}
	}
	return err
}
