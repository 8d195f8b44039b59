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

	maxUnsent   = 256 << 10 // bytes of a stream that wait to be sent, which fill one batch
	sendReserve = 16 << 10  // what a stream may hold, whatever the others do
	spareGaps   = 64        // in a stream, beyond one for each full segment
	maxIDRuns   = 1 << 16   // bounds the record of finished ids
)

// Stream is a bidirectional stream. No call blocks.
type Stream struct {
	conn    *Conn
	id      uint32
	claimed bool // the application has opened or accepted it
	closed  bool // the application has closed both directions
	in      inbound
	out     outbound
}

type inbound struct {
	data    pages
	arrived reliability.Receiver
	read    uint64
	end     uint64 // or noEnd
	usage   usage  // as the connection last counted it

	credit     uint64 // the offset up to which data is taken outside the window
	creditSent uint64 // the last credit that was queued for the peer
}

type outbound struct {
	data     pages
	segments fifo[segment]
	// Offsets: all is acknowledged below base, in segments below cut, and queued below written.
	base, cut, written uint64
	closed, finCut     bool
	queue              queueID

	credit       uint64 // the offset up to which the peer takes data outside its window
	heldOnCredit int    // this stream's part of scheduler.heldOnCredit
	ackedEnd     uint64 // the end of the highest acknowledged segment
	unadmitted   int    // segments that are cut and wait for flow control

	everLost, everAcked bool          // of any segment
	probes              int           // since its last ACK; sets the backoff
	probeAt             time.Duration // when the next may leave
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
	return c.outstanding == 0 && c.nextStream() == nil && len(c.blocked) == 0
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
func (c *Conn) Quiet() bool { return c.engine.Path().InFlight() == 0 }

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
	s.conn.consumed += uint64(n)
	s.account()
	if n > 0 {
		s.extendCredit()
	}
	s.conn.announceWindow()
	s.retire()
}

func (s *Stream) store(p *codec.Payload) bool {
	in := &s.in
	next, end := in.arrived.Next(), p.Offset+uint64(len(p.Data))
	added := in.arrived.Add(reliability.Range{Start: p.Offset, End: end})
	if !added {
		return false
	}
	if start := max(p.Offset, next); start < end {
		in.data.write(start, p.Data[start-p.Offset:])
	}
	if p.Close == codec.CloseStream {
		in.end = end
	}
	s.account()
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

// room returns how much may be written.
func (s *Stream) room() int {
	return min(maxUnsent-int(s.out.written-s.out.cut), max(s.roomInBuffer(), s.roomOnCredit()))
}

func (s *Stream) roomInBuffer() int {
	c := s.conn
	return max(c.cfg.Buffer-(c.held-c.heldOnCredit), sendReserve-int(s.out.written-s.out.base), 0)
}

// Write queues as much of p as there is room for.
func (s *Stream) Write(p []byte) (int, error) {
	if err := s.writeErr(); err != nil {
		return 0, err
	}
	n := min(len(p), max(s.room(), 0))
	onCredit := max(n-s.roomInBuffer(), 0)
	s.out.heldOnCredit += onCredit
	s.conn.heldOnCredit += onCredit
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

// advance frees what is acknowledged without a gap.
func (s *Stream) advance() {
	out := &s.out
	for out.segments.len() > 0 && out.segments.first().acked {
		size := out.segments.pop().size
		out.base += uint64(size)
		s.conn.held -= int(size)
		onCredit := min(int(size), out.heldOnCredit)
		out.heldOnCredit -= onCredit
		s.conn.heldOnCredit -= onCredit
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
