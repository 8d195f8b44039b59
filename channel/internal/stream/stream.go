package stream

import (
	"github.com/wiresocket-go/stack/channel/internal/state"
	"github.com/wiresocket-go/stack/wire"
)

// A Watcher hears that a call on a stream may have another result than before.
type Watcher interface{ Changed() }

// A Taker is a Watcher that reads bytes as they arrive. Package channel documents it.
type Taker interface{ Take(p []byte) int }

// A Stream is one end of a stream. It holds no buffer while it has no bytes.
type Stream struct {
	table    *Table
	id       uint64
	in       input
	out      output
	code     uint64 // of the first abort
	priority int
	watcher  Watcher

	ending      wire.StreamEnding // as we tell it to the peer
	endingAcked wire.StreamEnding
	peerEnding  wire.StreamEnding

	finished bool // CloseWrite was called
	closed   bool // Close was
	aborted  bool // Abort was, ahead of any abort of the peer
	retired  bool
	listed   listID
}

// ID implements the method of channel.Stream.
func (s *Stream) ID() uint64 { return s.id }

// Account tells the budget what the latest calls have allocated or freed.
func (s *Stream) Account() { s.table.Account() }

// Watch implements the method of channel.Stream.
func (s *Stream) Watch(w Watcher) { s.watcher = w }

func (s *Stream) isOwn() bool { return s.id&1 == s.table.own.side }

// givenUp reports whether the application has done with the stream.
func (s *Stream) givenUp() bool { return s.closed || s.aborted }

// touch has the Watcher called at the next [Table.Notify].
func (s *Stream) touch() {
	if s.watcher != nil {
		s.table.changed.push(s)
	}
}

// abortError returns the error of a stream that either end has aborted, or nil.
func (s *Stream) abortError() error {
	if s.aborted || s.peerEnding == wire.StreamAborted {
		return &Abort{Code: s.code, Remote: !s.aborted}
	}
	return nil
}

// Ended reports whether [Stream.Err] has an error.
func (s *Stream) Ended() bool {
	return s.givenUp() || s.peerEnding >= wire.StreamClosed || s.table.err != nil
}

// Err implements the method of channel.Stream.
func (s *Stream) Err() error {
	if s.closed {
		return state.ErrClosed
	}
	return s.outputError()
}

// outputError returns why what has not been acknowledged never will be, or nil.
func (s *Stream) outputError() error {
	if err := s.abortError(); err != nil {
		return err
	}
	if s.peerEnding == wire.StreamClosed {
		return state.ErrClosedByPeer
	}
	return s.table.err
}

// CloseWrite implements the method of channel.Stream.
func (s *Stream) CloseWrite() error {
	// A peer that has closed wants no more, so there is nothing to fail.
	if s.closed || s.aborted || s.peerEnding != wire.StreamClosed && !s.finished {
		if err := s.Err(); err != nil {
			return err
		}
	}
	s.finished = true
	s.raiseEnding(wire.StreamFinished)
	s.touch()
	return nil
}

// Close implements the method of channel.Stream.
func (s *Stream) Close() error {
	if s.closed {
		return state.ErrClosed
	}
	s.closed = true
	if !s.aborted {
		s.giveUp(wire.StreamClosed)
	}
	return nil
}

// Abort implements the method of channel.Stream.
func (s *Stream) Abort(code uint64) error {
	switch {
	case s.givenUp():
		return state.ErrClosed
	case s.peerEnding == wire.StreamAborted:
		return s.Close()
	}
	s.aborted = true
	s.code = code
	s.dropOutput()
	s.giveUp(wire.StreamAborted)
	return nil
}

// giveUp follows the application's last call.
func (s *Stream) giveUp(ending wire.StreamEnding) {
	t := s.table
	t.inUse--
	if s.isOwn() {
		t.own.lingering++
	}
	s.raiseEnding(ending)
	s.stopReading()
	s.touch()
	t.retireIfDone(s)
}

// raiseEnding has the peer told of an ending. One that neither reads nor sends any more needs only our size.
func (s *Stream) raiseEnding(ending wire.StreamEnding) {
	t := s.table
	if s.peerEnding == wire.StreamAborted || s.peerEnding == wire.StreamClosed && s.in.received == s.in.end {
		ending = wire.StreamFinished
	}
	if ending <= s.ending || t.err != nil {
		return
	}
	if s.endingAcked == s.ending {
		t.unsettled++
	}
	s.ending = ending
	t.owesEnd.push(s)
	s.announce()
}

// announce notes that an item of the stream is going to be sent. That opens the stream at
// the peer, and all of ours before it.
func (s *Stream) announce() {
	t := s.table
	t.hasWork = true
	if s.isOwn() {
		t.own.announced = max(t.own.announced, s.id>>1+1)
	}
}
