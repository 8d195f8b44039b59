package driver

import (
	"context"
	"slices"
	"time"

	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/channel"
)

// maxSpareWaits bounds the streamWaits that a busy connection keeps for its next calls.
const maxSpareWaits = 256

// streamWaits holds the blocked calls and the deadlines of a stream. An idle stream has none.
type streamWaits struct {
	stream                  *channel.Stream
	read, write, flush, end drive.Signal

	calls                       int  // that are blocked
	writing                     bool // a write has queued a part of its bytes
	readDeadline, writeDeadline bool // are set

	// The buffer of one blocked read. Its length is what has been put there.
	offered []byte
}

var _ channel.StreamTaker = (*streamWaits)(nil)

// Take fills the buffer of a blocked read.
func (w *streamWaits) Take(p []byte) int {
	n := min(len(p), cap(w.offered)-len(w.offered))
	w.offered = append(w.offered, p[:n]...)
	return n
}

// endOffer follows another read. A blocked read that has bytes already then takes no more,
// since they would not be the next after its own. w may be nil.
func (w *streamWaits) endOffer() {
	if w != nil && len(w.offered) > 0 {
		w.offered = slices.Clip(w.offered)
	}
}

// Changed wakes the calls that can go on.
func (w *streamWaits) Changed() {
	if w.read.Waiting() && (len(w.offered) > 0 || w.stream.Readable()) {
		w.read.Wake()
	}
	if w.write.Waiting() && w.stream.Writable() {
		w.write.Wake()
	}
	if w.end.Waiting() && w.stream.Err() != nil {
		w.end.Wake()
	}
	w.flush.Wake()
}

func (s *Stream) needWaits() *streamWaits {
	if s.waits != nil {
		return s.waits
	}
	b := s.conn.waiters.needBlocked()
	if last := len(b.spareWaits) - 1; last >= 0 {
		s.waits = b.spareWaits[last]
		b.spareWaits[last] = nil
		b.spareWaits = b.spareWaits[:last]
	} else {
		s.waits = new(streamWaits)
	}
	s.waits.stream = s.inner
	s.inner.Watch(s.waits)
	return s.waits
}

// trimWaits gives up the waits if nothing needs them.
func (s *Stream) trimWaits() {
	w := s.waits
	if w.calls > 0 || w.writing || w.readDeadline || w.writeDeadline {
		return
	}
	s.inner.Watch(nil)
	s.waits = nil
	w.stream = nil
	if b := s.conn.waiters.needBlocked(); len(b.spareWaits) < maxSpareWaits {
		b.spareWaits = append(b.spareWaits, w)
	}
}

// block sleeps on one of the signals of s.waits, without the lock. The caller then looks
// again at the stream, at ctx and at the deadline.
func (s *Stream) block(ctx context.Context, signal *drive.Signal) {
	var reader *drive.Reader
	if signal == &s.waits.read {
		reader = s.conn.reader()
	}
	s.waits.calls++
	_ = signal.WaitReading(ctx, s.conn, reader)
	s.waits.calls--
	s.trimWaits()
}

// blockInRead is [Stream.block] for a read. It returns how many bytes have been put in p meanwhile.
func (s *Stream) blockInRead(p []byte) (n int) {
	w := s.needWaits()
	if w.offered != nil { // another read was first
		s.block(context.Background(), &w.read)
		return 0
	}
	w.offered = p[:0:len(p)]
	w.calls++ // so that the stream keeps w
	s.block(context.Background(), &w.read)
	w.calls--
	n = len(w.offered)
	w.offered = nil
	s.trimWaits()
	return n
}

// giveUp lifts the deadlines for good, so that no timer outlives the stream.
func (s *Stream) giveUp() {
	s.givenUp = true
	if w := s.waits; w != nil {
		w.read.SetDeadline(time.Time{}, s.conn)
		w.write.SetDeadline(time.Time{}, s.conn)
		w.readDeadline = false
		w.writeDeadline = false
		s.trimWaits()
	}
}
