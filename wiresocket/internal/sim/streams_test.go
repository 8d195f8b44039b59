//go:build !race

package sim

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"reflect"
	"time"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/wiresocket/internal/core"
)

// This file is the application on the streams. It repeats a call that would have blocked only
// after the stream's watcher has been called, so a lost wake-up shows as a stall.

const (
	maxChunk      = 100_000
	patternPeriod = 65_521 // a prime, so that bytes which are out by some pages differ
)

// pattern holds the bytes of all streams. Each side begins at an offset of its own.
var pattern = func() []byte {
	period := make([]byte, patternPeriod)
	_, _ = rand.NewChaCha8([32]byte{}).Read(period) // it does not fail
	return bytes.Repeat(period, 2+maxChunk/patternPeriod)
}()

// An exchange is one stream, with its opener's side and its acceptor's.
type exchange struct {
	byClient bool
	openAt   time.Duration
	begun    bool // it has been opened, or refused for good
	sides    [2]*side
}

// A streamKey names a stream in a run. Ids begin again when the client's connection is reset.
type streamKey struct{ resets, id uint64 }

// A side is the application at one end of a stream, and the account of what it has seen.
type side struct {
	script
	number, offset int
	peer           *side
	end            *end
	link           *channel.Streams
	stream         *channel.Stream // nil until it is opened or accepted

	quitAt, resumeAt time.Duration
	readWaits        bool
	writeWaits       bool
	flushWaits       bool
	refused          bool // the last write was

	read, written, flushed int
	readErr, writeErr      error
	finished               bool // by CloseWrite or Close
	closed, aborted        bool
	endFlushed             bool // Flush has returned nil after it finished
	done                   bool
}

// Changed implements [channel.StreamWatcher].
func (s *side) Changed() {
	s.readWaits = false
	s.writeWaits = false
	s.flushWaits = false
}

func (s *side) content(from, n int) []byte { return pattern[(s.offset+from)%patternPeriod:][:n] }

func (s *side) failf(format string, args ...any) {
	s.end.run.failf("stream %d (client: %v): %w", s.number, s.end.isClient, fmt.Errorf(format, args...))
}

// stepStreams acts until each call would block.
func (e *end) stepStreams() {
	for acted := e.run.shape.Streams; acted && e.run.failure == nil; {
		e.openStreams()
		e.acceptStreams()
		if streams := e.conn.Channels.Streams(); streams != nil {
			streams.Notify()
		}
		for _, s := range e.sides {
			s.checkWaits()
		}
		acted = false
		live := e.sides[:0]
		for _, s := range e.sides {
			acted = s.step() || acted
			if !s.done {
				live = append(live, s)
			}
		}
		e.sides = live
	}
}

func (e *end) streamKey(stream *channel.Stream) streamKey {
	if e.isClient {
		return streamKey{e.conn.Status().Resets, stream.ID()}
	}
	return streamKey{e.clientResets, stream.ID()}
}

func (e *end) openStreams() {
	r := e.run
	if e.closing || !e.conn.Connected() || e != r.end(e.isClient) {
		return
	}
	for _, x := range r.exchanges {
		if x.begun || x.byClient != e.isClient || r.now < x.openAt {
			continue
		}
		streams, err := e.conn.Streams()
		if errors.Is(err, core.ErrNoStreams) {
			x.begun = true
			continue
		}
		if err != nil || !streams.CanOpen() {
			return
		}
		stream, err := streams.Open()
		if err != nil {
			return
		}
		x.begun = true
		r.acceptors[e.streamKey(stream)] = x.sides[1]
		x.sides[0].begin(e, streams, stream)
	}
}

func (e *end) acceptStreams() {
	r, streams := e.run, e.conn.Channels.Streams()
	for streams != nil && streams.CanAccept() {
		stream := streams.Accept()
		s := r.acceptors[e.streamKey(stream)]
		if s == nil || s.stream != nil || s.peer.end.isClient == e.isClient {
			r.failf("stream: id %d was never opened, or came twice (client: %v)", stream.ID(), e.isClient)
			return
		}
		s.begin(e, streams, stream)
		held := 0
		for _, other := range e.sides {
			if other.link == streams && other.stream.ID()&1 == stream.ID()&1 && !other.closed && !other.aborted {
				held++
			}
		}
		if most := e.conn.host.cfg.MaxStreams; most > 0 && held > most {
			s.failf("the peer has %d streams open, and MaxStreams is %d", held, most)
		}
	}
}

func (s *side) begin(e *end, link *channel.Streams, stream *channel.Stream) {
	s.end = e
	s.link = link
	s.stream = stream
	stream.Watch(s)
	stream.SetPriority(s.Priority)
	e.sides = append(e.sides, s)
	s.quitAt = core.Never
	if s.QuitAfter > 0 {
		s.quitAt = s.after(s.QuitAfter)
	}
}

// after has the application run again in d, and returns when that is.
func (s *side) after(d time.Duration) time.Duration {
	r := s.end.run
	r.fault(r.now+d, fmt.Sprintf("a timer of stream %d", s.number), r.poke)
	return r.now + d
}

// checkWaits finds a lost wake-up at once, before a later one makes up for it. Writes are left
// out, since Writable itself asks for a wake-up.
func (s *side) checkWaits() {
	if s.readWaits && s.stream.Readable() {
		s.failf("it has become readable, and its watcher was not called")
	}
	if s.flushWaits && !errors.Is(s.stream.Flush(uint64(s.written)), channel.ErrWouldBlock) {
		s.failf("Flush has a result, and its watcher was not called")
	}
}

// step reports whether it has done anything that may let another call go on.
func (s *side) step() bool {
	before := [...]int{s.read, s.written}
	ending := [...]bool{s.finished, s.closed, s.aborted}
	if !s.closed {
		s.receive()
		s.send()
		s.leave()
	}
	s.flush()
	return before != [...]int{s.read, s.written} || ending != [...]bool{s.finished, s.closed, s.aborted}
}

func (s *side) receive() {
	r := s.end.run
	for s.readErr == nil && !s.readWaits && r.now >= s.resumeAt {
		if s.Pause > 0 && s.resumeAt == 0 && s.read >= s.PauseAfter {
			s.resumeAt = s.after(s.Pause)
			return
		}
		n, err := s.stream.Read(r.chunk[:s.ReadSize])
		if s.read+n > s.peer.written || !bytes.Equal(r.chunk[:n], s.peer.content(s.read, n)) {
			s.failf("%d bytes at %d are not what the peer wrote", n, s.read)
		}
		s.read += n
		switch {
		case errors.Is(err, channel.ErrWouldBlock):
			s.readWaits = true
		case errors.Is(err, io.EOF):
			s.readErr = err
			if !s.peer.finished || s.read != s.peer.written {
				s.failf("EOF after %d of %d bytes (the peer has finished: %v)", s.read, s.peer.written, s.peer.finished)
			}
		case err != nil:
			s.readErr = err
			s.checkCause("Read", err, false)
		}
	}
}

func (s *side) send() {
	for s.writeErr == nil && !s.writeWaits && s.written < s.Size {
		if s.refused && !s.stream.Writable() {
			s.writeWaits = true
			return
		}
		n, err := s.stream.Write(s.content(s.written, min(s.Chunk, s.Size-s.written)))
		s.written += n
		s.refused = errors.Is(err, channel.ErrWouldBlock)
		s.writeWaits = s.refused
		if err != nil && !s.refused {
			s.writeErr = err
			s.checkCause("Write", err, s.peer.closed)
		}
	}
}

// leave ends the stream, or our direction of it, when the script says so.
func (s *side) leave() {
	quits := s.end.run.now >= s.quitAt
	hasWritten := s.written == s.Size || s.writeErr != nil
	switch {
	case quits && s.Aborts:
		if err := s.stream.Abort(s.Code); err != nil {
			s.failf("Abort: %w", err)
		}
		s.aborted = true
		s.done = true
	case quits, hasWritten && (s.Farewell == closeAtOnce || s.readErr != nil):
		if err := s.stream.Close(); err != nil {
			s.failf("Close: %w", err)
		}
		s.finished = true
		s.closed = true
		s.readWaits = false
		s.flushWaits = false
	case hasWritten && s.Farewell == halfClose && !s.finished:
		if err := s.stream.CloseWrite(); err != nil {
			s.checkCause("CloseWrite", err, false)
		}
		s.finished = true
		s.flushWaits = false
	}
}

// flush notes what the peer is said to hold. A side is done when Flush has a result after Close.
func (s *side) flush() {
	if s.done || s.flushWaits {
		return
	}
	switch err := s.stream.Flush(uint64(s.written)); {
	case errors.Is(err, channel.ErrWouldBlock):
		s.flushWaits = true
		return
	case err == nil:
		s.flushed = s.written
		s.endFlushed = s.endFlushed || s.finished && !s.linkHasEnded()
	default:
		s.checkCause("Flush", err, s.peer.closed)
	}
	s.done = s.closed
}

func (s *side) linkHasEnded() bool {
	streams, err := s.end.conn.Streams()
	return err != nil || streams != s.link
}

// checkCause requires that something has happened which explains the error of a call.
func (s *side) checkCause(call string, err error, peerHasClosed bool) {
	var abort *channel.StreamError
	switch {
	case errors.As(err, &abort):
		if !s.peer.aborted || *abort != (channel.StreamError{Code: s.peer.Code, Remote: true}) {
			s.failf("%s: %w, but the peer's code is %d (it has aborted: %v)", call, err, s.peer.Code, s.peer.aborted)
		}
	case errors.Is(err, io.EOF), errors.Is(err, channel.ErrViolation):
		s.failf("%s: %w", call, err)
	case peerHasClosed && errors.Is(err, channel.ErrClosedByPeer), s.end.discards, s.linkHasEnded():
	default:
		s.failf("%s fails for no cause: %w", call, err)
	}
}

// busyStream says which stream the run is waiting for, or returns "".
func (r *run) busyStream(closing bool) string {
	for n, x := range r.exchanges {
		opener, acceptor := x.sides[0], x.sides[1]
		alive := r.clientEnd.conn.Err() == nil && (x.byClient || r.serverEnd == nil || r.serverEnd.conn.Err() == nil)
		if !x.begun && !closing && alive {
			return fmt.Sprintf("stream %d has not been opened", n)
		}
		if opener.stream != nil && acceptor.stream == nil && !opener.linkHasEnded() {
			return fmt.Sprintf("stream %d has not been accepted", n)
		}
		for _, s := range x.sides {
			if s.stream != nil && !s.done {
				return fmt.Sprintf("stream %d (client: %v) has written %d of %d bytes, and read %d of %d", n, s.end.isClient, s.written, s.Size, s.read, s.peer.written)
			}
		}
	}
	return ""
}

// checkFlushes requires that a reader which went on to the end got all that Flush had confirmed.
func (r *run) checkFlushes() {
	for _, x := range r.exchanges {
		for _, s := range x.sides {
			reader := s.peer
			switch {
			case s.flushed == 0 && !s.endFlushed:
			case reader.stream == nil:
				if !r.disrupted {
					s.failf("Flush returned nil, and the peer never had the stream")
				}
			case reader.readErr == nil || s.aborted || reader.end.discards:
			case reader.read < s.flushed || s.endFlushed && !errors.Is(reader.readErr, io.EOF):
				s.failf("Flush returned nil for %d bytes (and the end: %v), and the peer read %d: %w", s.flushed, s.endFlushed, reader.read, reader.readErr)
			}
		}
	}
}

// checkStreamsAtRest expects that a live connection holds nothing of streams that have all ended.
func (e *end) checkStreamsAtRest() {
	streams := e.conn.Channels.Streams()
	if streams == nil {
		return
	}
	table := reflect.ValueOf(streams).Elem()
	kept := table.FieldByName("streams").Len()
	out, in := table.FieldByName("sending").FieldByName("held"), table.FieldByName("receiving").FieldByName("held")
	if streams.InUse() != 0 || kept != 0 || !out.IsZero() || !in.IsZero() {
		e.run.failf("memory: %d streams are in use and %d kept, with %v to send and %v to read (client: %v)", streams.InUse(), kept, out, in, e.isClient)
	}
	pool := table.FieldByName("receiving")
	if taken := pool.FieldByName("claimed").Uint() - pool.FieldByName("released").Uint(); taken != 0 {
		e.run.failf("memory: %d bytes of the streams' pool were never released (client: %v)", taken, e.isClient)
	}
}
