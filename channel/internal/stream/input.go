package stream

import (
	"io"
	"sync"

	"github.com/wiresocket-go/stack/channel/internal/state"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

const (
	// maxGaps bounds the gaps in all streams together. A piece that would open another is refused.
	maxGaps = 1 << 16
	// gapSize is the memory that is counted for one.
	gapSize = 32
)

// input is the receiving half of a stream.
type input struct {
	received uint64 // the first byte that has not arrived; it stands still once reading has stopped
	read     uint64 // by the application, or discarded
	end      uint64 // of the highest piece, or the size that the peer has stated
	told     uint64 // read, when the credit was last stated
	limit    uint64 // the peer may send no byte at or beyond this offset

	queue   *receiveQueue       // nil while no byte is held
	credit  *reliability.Credit // made when the credit is first stated
	stopped bool                // what arrives is discarded
}

// A receiveQueue holds the bytes of a stream that have arrived and are not read.
type receiveQueue struct {
	bytes state.Bytes
	seq   reliability.Receiver
}

var receiveQueues = sync.Pool{New: func() any { return new(receiveQueue) }}

// inputTotals sums up the input of all streams.
type inputTotals struct {
	held     state.Usage
	gaps     int
	unread   uint64 // that can be read
	claimed  uint64 // the sum of input.end
	released uint64 // the sum of input.read
	told     uint64 // released, as last stated
}

// Read implements the method of channel.Stream.
func (s *Stream) Read(p []byte) (int, error) {
	in := &s.in
	if in.stopped || in.read == in.received {
		return 0, s.readError()
	}
	n := min(uint64(len(p)), in.received-in.read)
	in.queue.bytes.Read(p[:n], in.read)
	s.table.receiving.unread -= n
	s.table.set.Stats.BytesRead += n
	s.consume(in.read + n)
	in.queue.bytes.Release(in.read)
	if in.read == in.queue.seq.End() {
		s.dropInput()
	}
	return int(n), nil
}

// readError returns the result of a read that finds no bytes. Only a stream that has been
// read to the size that the peer stated gives [io.EOF].
func (s *Stream) readError() error {
	if s.closed {
		return state.ErrClosed
	}
	switch err := s.abortError(); {
	case err != nil:
		return err
	case s.atEOF():
		return io.EOF
	case s.table.err != nil:
		return s.table.err
	case s.in.stopped:
		return state.ErrClosed
	default:
		return state.ErrWouldBlock
	}
}

func (s *Stream) atEOF() bool {
	return !s.in.stopped && s.peerEnding != wire.StreamOpen && s.in.read == s.in.end
}

// Readable implements the method of channel.Stream.
func (s *Stream) Readable() bool {
	return s.in.stopped || s.in.read < s.in.received || s.atEOF() || s.table.err != nil
}

// receivePiece takes in bytes for which the peer has credit.
func (s *Stream) receivePiece(offset uint64, data []byte) error {
	t, in := s.table, &s.in
	span := reliability.Range{Start: max(offset, in.received), End: offset + uint64(len(data))}
	if in.stopped || span.Len() == 0 {
		return nil
	}
	if span.Start > in.received && t.receiving.gaps >= maxGaps {
		return t.refuse()
	}
	if in.queue == nil && span.Start == in.received {
		span.Start += s.passOn(data[span.Start-offset:])
		if span.Len() == 0 {
			return nil
		}
	}
	if in.queue == nil {
		in.queue = receiveQueues.Get().(*receiveQueue)
		in.queue.bytes.Init(&t.receiving.held, in.read)
		in.queue.seq.Reset(in.read)
	}
	q := in.queue
	gaps := len(q.seq.Held())
	if !q.seq.Add(span) {
		return t.refuse()
	}
	t.receiving.gaps += len(q.seq.Held()) - gaps
	q.bytes.Write(span.Start, data[span.Start-offset:])
	if next := q.seq.Next(); next > in.received {
		t.receiving.unread += next - in.received
		in.received = next
		s.touch()
	}
	return nil
}

// passOn gives the next bytes of a stream that holds none to a reader that waits, and returns how many it took.
func (s *Stream) passOn(data []byte) uint64 {
	taker, ok := s.watcher.(Taker)
	if !ok {
		return 0
	}
	n := uint64(min(max(taker.Take(data), 0), len(data)))
	if n > 0 {
		s.in.received += n
		s.table.set.Stats.BytesRead += n
		s.consume(s.in.received)
		s.touch()
	}
	return n
}

func (t *Table) refuse() error {
	t.set.Stats.FramesRefused++
	return state.ErrRefused
}

// stopReading discards what is unread, and from now on what arrives.
func (s *Stream) stopReading() {
	in := &s.in
	if in.stopped {
		return
	}
	in.stopped = true
	s.table.receiving.unread -= in.received - in.read
	s.dropInput()
	s.consume(in.end)
}

func (s *Stream) dropInput() {
	q := s.in.queue
	if q == nil {
		return
	}
	s.table.receiving.gaps -= len(q.seq.Held())
	q.bytes.Free()
	q.seq.Reset(0)
	receiveQueues.Put(q)
	s.in.queue = nil
}
