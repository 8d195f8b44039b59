package stream

import (
	"sync"

	"github.com/wiresocket-go/stack/channel/internal/state"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// output is the sending half of a stream.
type output struct {
	written uint64
	acked   uint64     // the first byte that is not acknowledged
	read    uint64     // by the peer, as it has told us
	limit   uint64     // no byte may be written at or beyond this offset
	queue   *sendQueue // nil while no byte waits for an ACK
}

// A sendQueue holds the bytes of a stream from the first that is not acknowledged.
type sendQueue struct {
	bytes state.Bytes
	seq   reliability.Sender
	place int // in the schedule, plus one
	turn  uint64
}

var sendQueues = sync.Pool{New: func() any { return new(sendQueue) }}

// outputTotals sums up the output of all streams.
type outputTotals struct {
	held     state.Usage
	queued   uint64 // written, and neither acknowledged nor given up
	written  uint64
	released uint64 // by the peer, as it has told us

	// leftUnread counts the retired streams whose bytes may still fill the peer's pool. It is
	// cleared when that is less than half full.
	leftUnread int

	peerPool    uint64
	firstCredit uint64
}

// Write implements the method of channel.Stream.
func (s *Stream) Write(p []byte) (int, error) {
	if err := s.writeError(); err != nil || len(p) == 0 {
		return 0, err
	}
	n := int(min(uint64(len(p)), s.room(s.table.sendAhead())))
	if n == 0 {
		return 0, state.ErrWouldBlock
	}
	t, out := s.table, &s.out
	if out.queue == nil {
		out.queue = sendQueues.Get().(*sendQueue)
		out.queue.bytes.Init(&t.sending.held, out.written)
		out.queue.seq.Reset(out.written)
	}
	out.queue.bytes.Write(out.written, p[:n])
	out.written += uint64(n)
	t.sending.written += uint64(n)
	t.sending.queued += uint64(n)
	t.ready.add(s)
	s.announce()
	if n < len(p) {
		return n, state.ErrWouldBlock
	}
	return n, nil
}

func (s *Stream) writeError() error {
	if s.finished && !s.aborted {
		return state.ErrClosed
	}
	return s.Err()
}

// Writable implements the method of channel.Stream.
func (s *Stream) Writable() bool { return s.finished || s.Ended() || s.room(s.table.sendAhead()/2) > 0 }

// Written implements the method of channel.Stream.
func (s *Stream) Written() uint64 { return s.out.written }

// Unsent returns how many written bytes have not been sent yet.
func (s *Stream) Unsent() uint64 {
	if s.out.queue == nil {
		return 0
	}
	return s.out.written - s.out.queue.seq.Next()
}

// Flush implements the method of channel.Stream.
func (s *Stream) Flush(size uint64) error {
	if s.out.acked >= size && !s.endUnheard() && !s.aborted && s.peerEnding != wire.StreamAborted {
		return nil
	}
	if err := s.outputError(); err != nil {
		return err
	}
	return state.ErrWouldBlock
}

// endUnheard reports whether a peer that still reads may not know of a Close or a CloseWrite.
func (s *Stream) endUnheard() bool {
	return (s.finished || s.closed) && !s.aborted && s.endingAcked == wire.StreamOpen && s.peerEnding < wire.StreamClosed
}

// hasData reports whether the stream has bytes to send, or to send again.
func (s *Stream) hasData() bool {
	_, lost := s.out.queue.seq.NextLost()
	return lost || s.Unsent() > 0
}

// acknowledge frees what the peer has received. That counts after a loss too.
func (s *Stream) acknowledge(span reliability.Range) {
	t, out, q := s.table, &s.out, s.out.queue
	if q == nil {
		return
	}
	pending := q.seq.Pending()
	q.seq.Ack(span)
	t.set.Stats.BytesAcked += pending - q.seq.Pending()
	if !s.hasData() {
		t.ready.remove(s)
	}
	base := q.seq.Base()
	if base == out.acked {
		return
	}
	t.sending.queued -= base - out.acked
	out.acked = base
	q.bytes.Release(base)
	if base == out.written {
		s.dropOutput()
	}
	s.touch()
	t.wakeStarved()
}

// dropOutput frees the queue, and gives up what is in it.
func (s *Stream) dropOutput() {
	t, q := s.table, s.out.queue
	if q == nil {
		return
	}
	t.ready.remove(s)
	t.sending.queued -= s.out.written - s.out.acked
	q.bytes.Free()
	q.seq.Reset(0)
	sendQueues.Put(q)
	s.out.queue = nil
	t.wakeStarved()
}
