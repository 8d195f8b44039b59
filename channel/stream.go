package channel

import (
	"github.com/wiresocket-go/stack/channel/internal/stream"
)

// Stream is one end of a reliable stream of bytes in both directions. No call blocks. It takes
// memory, and if it is the peer's a place under MaxStreams, until it is closed or aborted.
type Stream byteStream

type byteStream = stream.Stream

func (s *Stream) inner() *byteStream { return (*byteStream)(s) }

// ID returns the stream's id, which is the same at both ends and is used once on a link.
func (s *Stream) ID() uint64 { return s.inner().ID() }

// Read moves bytes that have arrived into p, or returns [ErrWouldBlock]. It returns [io.EOF]
// only after the last byte of a peer that has closed the stream or its direction of it.
// What has arrived stays readable when the link ends, but not when the stream is aborted.
func (s *Stream) Read(p []byte) (int, error) {
	n, err := s.inner().Read(p)
	s.inner().Account()
	return n, streamError(err)
}

// Readable reports whether [Stream.Read] has a result.
func (s *Stream) Readable() bool { return s.inner().Readable() }

// Write queues as much of p as the peer has given credit for, and the queue has room for.
// If that is not all, it returns [ErrWouldBlock] too.
func (s *Stream) Write(p []byte) (int, error) {
	n, err := s.inner().Write(p)
	s.inner().Account()
	return n, streamError(err)
}

// Writable reports whether a writer that was refused should try again. It waits for the
// queue to be half empty, so that the writer is not woken for every packet.
func (s *Stream) Writable() bool { return s.inner().Writable() }

// Written returns how many bytes Write has taken.
func (s *Stream) Written() uint64 { return s.inner().Written() }

// Unsent returns how many of those have not been sent yet.
func (s *Stream) Unsent() int { return int(s.inner().Unsent()) }

// Flush returns nil if the peer holds the first size bytes, and knows of a Close or a
// CloseWrite. Until then it returns [ErrWouldBlock], or why that is not going to happen.
func (s *Stream) Flush(size uint64) error { return streamError(s.inner().Flush(size)) }

// SetPriority lets the stream send ahead of all streams and channels with a lower priority.
// Streams of one priority take turns, a packet each. The default is 0.
func (s *Stream) SetPriority(priority int) { s.inner().SetPriority(priority) }

// CloseWrite ends our direction after the bytes that are queued, and leaves the other open.
func (s *Stream) CloseWrite() error { return streamError(s.inner().CloseWrite()) }

// Close is [Stream.CloseWrite], and also discards what is unread. The peer's writes then fail
// with [ErrClosedByPeer]. A second Close returns [ErrClosed].
func (s *Stream) Close() error {
	err := s.inner().Close()
	s.inner().Account()
	return err
}

// Abort ends both directions, and withdraws what is queued or unread at either end. Calls at
// both ends then fail with a [*StreamError]. After a Close or an Abort it does nothing, and
// returns [ErrClosed].
func (s *Stream) Abort(code uint64) error {
	err := s.inner().Abort(code)
	s.inner().Account()
	return err
}

// Err returns nil until either end has closed or aborted the stream, or the link has ended.
// Bytes may still be readable then. A CloseWrite alone does not end a stream.
func (s *Stream) Err() error { return streamError(s.inner().Err()) }

// A StreamWatcher hears when a call on a [Stream] may have another result than before.
type StreamWatcher interface {
	// Changed is called by [Streams.Notify], and when the [Set] is reset, closed or discarded.
	// It may ask the stream's state, and must not change it.
	Changed()
}

// A StreamTaker is a [StreamWatcher] that can read bytes straight from their packet, which spares a copy.
type StreamTaker interface {
	StreamWatcher
	// Take is called by [Set.Receive] with the stream's next bytes, if none are unread. It returns
	// how many it has copied, and those count as read. It must neither keep p nor call the Set.
	Take(p []byte) int
}

// Watch sets the stream's one watcher, or removes it if w is nil.
func (s *Stream) Watch(w StreamWatcher) { s.inner().Watch(w) }
