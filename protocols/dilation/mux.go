package dilation

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"unicode/utf8"

	"github.com/wiresocket-go/stack/protocols/dilation/link"
)

const (
	maxName = 1024
	// backlogCost is how many unread bytes a subchannel counts for until it is accepted, beside
	// its name. A burst of OPENs thus meets the same backpressure as data, and none is lost.
	backlogCost = 256
)

// startSubchannels follows "L5 subchannels": the Leader's are odd.
func (w *Wormhole) startSubchannels() {
	w.nextID = 2
	if w.stats.Leader {
		w.nextID = 1
	}
	if w.stats.Version == versionControl {
		w.channel0 = w.newSubchannel(0, "")
	}
}

func (w *Wormhole) newSubchannel(id uint32, name string) *Subchannel {
	s := &Subchannel{w: w, id: id, name: name}
	w.subchannels[id] = s
	return s
}

// push queues a record. If it cannot, the wormhole has ended or is about to.
func (w *Wormhole) push(t link.Type, id uint32, payload []byte) error {
	if w.sendErr() == nil {
		w.failOn(w.outbox.Push(link.Record{Type: t, Subchannel: id, Payload: payload}))
		w.mustAck = w.outbox.Pushed()
		w.wakeSender()
	}
	return w.sendErr()
}

// sendErr tells why nothing more can be sent, if that is so.
func (w *Wormhole) sendErr() error {
	if w.err == nil && w.finished {
		return net.ErrClosed
	}
	return w.err
}

// pushCloseReply queues a CLOSE that only answers the peer's. The peer may have left
// already, so Shutdown does not require its ACK.
func (w *Wormhole) pushCloseReply(id uint32) {
	mustAck := w.mustAck
	_ = w.push(link.Close, id, nil)
	w.mustAck = mustAck
}

// dispatch takes each OPEN, DATA and CLOSE once, in order.
func (w *Wormhole) dispatch(r link.Record) error {
	s := w.subchannels[r.Subchannel]
	switch {
	case s == nil && r.Type == link.Open:
		return w.opened(r.Subchannel, r.Payload)
	case s == nil || s.peerClosed:
	case r.Type == link.Data:
		s.received.Put(r.Payload)
		s.surplus += int64(len(r.Payload))
		w.arrived(len(r.Payload))
		s.readers.WakeFirst()
		if s.surplus > 0 && !s.replyPlace.Queued() {
			s.room.Wake() // a blocked write now counts as a reply, and may exceed the window
		}
	case r.Type == link.Close:
		s.peerClosed = true
		s.readers.WakeFirst()
	}
	return nil
}

func (w *Wormhole) opened(id uint32, name []byte) error {
	if w.stats.Version != versionNamed {
		name = nil
	}
	switch {
	case id == 0:
	case uint64(id)%2 == w.nextID%2:
		return fmt.Errorf("it opened subchannel %d, which is ours to open", id)
	case w.flooded():
		return errors.New("it opens subchannels and acknowledges nothing")
	case w.refusing || len(name) > maxName:
		w.pushCloseReply(id)
	default:
		w.backlog = append(w.backlog, w.newSubchannel(id, string(name)))
		w.arrived(backlogCost + len(name))
		w.acceptors.WakeFirst()
	}
	return nil
}

// Dial waits for the first connection and opens a subchannel. name tells the peer
// what it is for, in 1 to 1024 bytes of UTF-8; version "1" cannot carry it. An
// OPEN has no answer, so a refusal shows as [io.EOF] on reading.
func (w *Wormhole) Dial(ctx context.Context, name string) (*Subchannel, error) {
	if name == "" || len(name) > maxName || !utf8.ValidString(name) {
		return nil, errors.New("dilation: a subchannel's name is 1 to 1024 bytes of UTF-8")
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if err := w.await(ctx, w.established); err != nil {
		return nil, err
	}
	if err := w.awaitTurn(ctx, &w.writers, w.mayWrite); err != nil {
		return nil, err
	}
	if w.nextID > math.MaxUint32 {
		return nil, errors.New("dilation: all subchannel numbers are used up")
	}
	if w.stats.Version != versionNamed {
		name = ""
	}
	id := uint32(w.nextID)
	w.nextID += 2
	if err := w.push(link.Open, id, []byte(name)); err != nil {
		return nil, err
	}
	return w.newSubchannel(id, name), nil
}

// Control waits for the first connection and returns subchannel 0, which both
// sides have from the start. Only version "1" has it: with another, the error is
// [errors.ErrUnsupported]. The peer is not told when it is closed.
func (w *Wormhole) Control(ctx context.Context) (*Subchannel, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if err := w.await(ctx, w.established); err != nil {
		return nil, err
	}
	if w.channel0 == nil {
		return nil, fmt.Errorf("dilation: control channel in version %q: %w", w.stats.Version, errors.ErrUnsupported)
	}
	return w.channel0, nil
}

// Accept returns the next subchannel that the peer has opened. Until then it counts
// as unread data, so a side that wants none should close the [Wormhole.Listener].
// Those that arrived before the wormhole failed can still be accepted.
func (w *Wormhole) Accept(ctx context.Context) (*Subchannel, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	err := w.awaitTurn(ctx, &w.acceptors, func() bool { return len(w.backlog) > 0 || w.refusing })
	if w.err != nil && !errors.Is(w.err, net.ErrClosed) && len(w.backlog) > 0 {
		return w.popBacklog(), nil // the peer may have been told that it arrived
	}
	if err != nil {
		return nil, err
	}
	if w.refusing {
		return nil, net.ErrClosed
	}
	return w.popBacklog(), nil
}

func (w *Wormhole) popBacklog() *Subchannel {
	s := w.backlog[0]
	w.backlog[0] = nil
	w.backlog = w.backlog[1:]
	w.consumed(backlogCost + len(s.name))
	return s
}

// Listener returns [Wormhole.Accept] as a [net.Listener]. Closing it refuses the
// peer's subchannels from then on, and leaves accepted ones and the wormhole open.
func (w *Wormhole) Listener() net.Listener { return listener{w} }

type listener struct{ w *Wormhole }

func (l listener) Addr() net.Addr { return addr("listener") }

func (l listener) Accept() (net.Conn, error) {
	s, err := l.w.Accept(context.Background())
	if err != nil {
		return nil, err
	}
	return s, nil
}

func (l listener) Close() error {
	l.w.mu.Lock()
	defer l.w.mu.Unlock()
	for len(l.w.backlog) > 0 {
		l.w.popBacklog().close()
	}
	l.w.backlog = nil
	l.w.refusing = true
	l.w.acceptors.WakeFirst()
	return nil
}

type addr string

func (addr) Network() string  { return "dilation" }
func (a addr) String() string { return string(a) }
