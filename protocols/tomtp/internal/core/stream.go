package core

import (
	"io"
	"math"
	"math/bits"
	"slices"
	"time"

	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/protocols/tomtp/codec"
	"github.com/wiresocket-go/stack/reliability"
)

const (
	noEnd = math.MaxUint64

	maxUnsent   = 256 << 10 // of a stream: one batch
	sendReserve = 16 << 10  // what a stream may hold, whatever the others do
	spareGaps   = 64        // in a stream, beyond one for each full segment
	maxIDRuns   = 1 << 16   // in the memory of finished ids
)

// Stream is a bidirectional stream. No call blocks.
type Stream struct {
	conn    *Conn
	id      uint32
	claimed bool // by the application
	closed  bool // by it, both ways
	in      inbound
	out     outbound
}

type inbound struct {
	data    pages
	arrived reliability.Receiver
	read    uint64
	end     uint64 // or noEnd
}

type outbound struct {
	data     pages
	segments fifo[segment]
	// Offsets: all is acknowledged below base, in segments below cut, and queued below written.
	base, cut, written uint64
	closed, finCut     bool
	active             bool // in the sender's queue

	everLost, everAcked bool          // of any segment
	probes              int           // how often its probe has left
	probeAt             time.Duration // when it may again
}

// finishedKey lets the ids of one parity form a run.
func finishedKey(id uint32) uint64 { return uint64(bits.RotateLeft32(id, -1)) }

func (c *Conn) roomForStream() bool {
	return len(c.streams) < MaxStreams && len(c.finished.All()) < maxIDRuns
}

func (c *Conn) newStream(id uint32) *Stream {
	s := &Stream{conn: c, id: id, in: inbound{end: noEnd}}
	c.streams[id] = s
	return s
}

// OpenStream returns the stream with this id, which the peer may have begun.
func (c *Conn) OpenStream(id uint32) (*Stream, error) {
	s := c.streams[id]
	switch {
	case s != nil && !s.claimed:
		c.unaccepted = slices.DeleteFunc(c.unaccepted, func(other *Stream) bool { return other == s })
	case c.err != nil:
		return nil, c.err
	case c.flushing:
		return nil, ErrClosed
	case s != nil || c.finished.Contains(finishedKey(id)):
		return nil, ErrStreamUsed
	case !c.roomForStream():
		return nil, ErrTooManyStreams
	default:
		s = c.newStream(id)
	}
	s.claimed = true
	return s, nil
}

// AcceptStream returns the oldest unclaimed stream of the peer's, even after the end.
func (c *Conn) AcceptStream() (*Stream, error) {
	switch {
	case len(c.unaccepted) > 0:
		return c.OpenStream(c.unaccepted[0].id)
	case c.err != nil:
		return nil, c.err
	default:
		return nil, drive.ErrWouldBlock
	}
}

// HasStream reports whether AcceptStream has a result.
func (c *Conn) HasStream() bool { return len(c.unaccepted) > 0 || c.err != nil }

// Finish ends our direction of every stream, and refuses further writes.
func (c *Conn) Finish() {
	c.flushing = true
	for _, s := range c.streams {
		s.CloseWrite()
	}
}

// Flushed reports whether all that was written or closed is acknowledged.
func (c *Conn) Flushed() bool {
	return c.nextStream() == nil && c.nextLost() == nil && c.flight.len() == 0
}

// Unacknowledged returns the bytes from each stream's first unacknowledged one on.
func (c *Conn) Unacknowledged() int { return c.held }

// AckedAt returns when the peer last acknowledged a segment for the first time.
func (c *Conn) AckedAt() time.Duration { return c.ackedAt }

// Consumed returns how many bytes the application has read or discarded.
func (c *Conn) Consumed() uint64 { return c.consumed }

// HoldsPeerBack reports whether the peer cannot send on until the application reads.
func (c *Conn) HoldsPeerBack() bool {
	return c.window() < maxSegment || c.streamRefused && !c.roomForStream()
}

// Quiet reports whether nothing is in flight.
func (c *Conn) Quiet() bool { return c.flight.len() == 0 }

// Closed reports whether Close was called.
func (s *Stream) Closed() bool { return s.closed }

// ID returns the stream's id.
func (s *Stream) ID() uint32 { return s.id }

// Read returns what has arrived in order, even after the connection's end.
func (s *Stream) Read(p []byte) (int, error) {
	in := &s.in
	switch unread := in.arrived.Next() - in.read; {
	case s.closed:
		return 0, ErrClosed
	case unread > 0 || len(p) == 0:
		n := int(min(unread, uint64(len(p))))
		in.data.read(in.read, p[:n])
		s.consume(n)
		return n, nil
	case in.read == in.end:
		return 0, io.EOF
	case s.conn.err != nil:
		return 0, s.conn.err
	default:
		return 0, drive.ErrWouldBlock
	}
}

// Readable reports whether Read has a result.
func (s *Stream) Readable() bool {
	return s.in.read < s.in.arrived.Next() || s.in.read == s.in.end || s.closed || s.conn.err != nil
}

func (s *Stream) consume(n int) {
	s.in.read += uint64(n)
	s.in.data.keep(s.in.read, s.in.arrived.End())
	s.conn.release(n)
	s.retire()
}

func (s *Stream) store(p *codec.Payload) bool {
	in := &s.in
	next, last, end := in.arrived.Next(), in.arrived.End(), p.Offset+uint64(len(p.Data))
	if !in.arrived.Add(reliability.Range{Start: p.Offset, End: end}) {
		return false
	}
	if start := max(p.Offset, next); start < end {
		in.data.write(start, p.Data[start-p.Offset:])
	}
	s.conn.buffered += int(in.arrived.End() - last)
	if p.Close == codec.CloseStream {
		in.end = end
	}
	s.discardIfClosed()
	s.retire()
	return true
}

func (s *Stream) discardIfClosed() {
	if s.closed {
		s.consume(int(s.in.arrived.Next() - s.in.read))
	}
}

func (s *Stream) writeErr() error {
	if s.conn.err == nil && (s.out.closed || s.conn.flushing) {
		return ErrClosed
	}
	return s.conn.err
}

func (s *Stream) room() int {
	out, c := &s.out, s.conn
	return min(maxUnsent-int(out.written-out.cut), max(c.cfg.Buffer-c.held, sendReserve-int(out.written-out.base)))
}

// Write queues as much of p as there is room for.
func (s *Stream) Write(p []byte) (int, error) {
	if err := s.writeErr(); err != nil {
		return 0, err
	}
	n := min(len(p), max(s.room(), 0))
	s.queue(p[:n])
	return n, nil
}

// Writable reports whether a writer that found no room should try again.
func (s *Stream) Writable() bool { return s.room() >= sendReserve || s.writeErr() != nil }

func (s *Stream) queue(p []byte) {
	s.out.data.write(s.out.written, p)
	s.out.written += uint64(len(p))
	s.conn.held += len(p)
	s.activate()
}

func (s *Stream) activate() {
	if c := s.conn; !s.out.active && s.hasNews() {
		s.out.active = true
		c.active.push(s)
	}
}

// probe returns the segment that was sent beyond the window, or nil. It is the last.
func (s *Stream) probe() *segment {
	if seg := (segmentRef{s, s.out.segments.tail - 1}).get(); seg != nil && !seg.admitted {
		return seg
	}
	return nil
}

// doubted reports whether the peer may be refusing the stream as one too many.
func (s *Stream) doubted() bool { return s.out.everLost && !s.out.everAcked }

func (s *Stream) hasNews() bool {
	if s.doubted() && s.out.cut >= sendReserve { // or it would take up the whole window
		return s.probe() != nil
	}
	return s.out.cut < s.out.written || s.out.closed && !s.out.finCut || s.probe() != nil
}

// advance frees what is acknowledged without a gap.
func (s *Stream) advance() {
	out := &s.out
	for out.segments.len() > 0 && out.segments.first().acked {
		size := out.segments.pop().size
		out.base += uint64(size)
		s.conn.held -= int(size)
	}
	out.data.keep(out.base, out.written)
	s.retire()
}

// CloseWrite ends our direction after what is queued.
func (s *Stream) CloseWrite() {
	s.out.closed = true
	s.activate()
}

// Close is CloseWrite, and discards what the peer has sent and will send.
func (s *Stream) Close() {
	s.closed = true
	s.CloseWrite()
	s.discardIfClosed()
}

// retire frees the stream's place once both directions are over. Its id stays used.
func (s *Stream) retire() {
	if c := s.conn; s.in.read == s.in.end && s.out.finCut && s.out.segments.len() == 0 && s.claimed && c.streams[s.id] == s {
		delete(c.streams, s.id)
		key := finishedKey(s.id)
		c.finished.Add(reliability.Range{Start: key, End: key + 1})
	}
}
