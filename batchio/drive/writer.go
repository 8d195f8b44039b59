package drive

import (
	"cmp"
	"errors"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/wiresocket-go/stack/batchio"
)

const (
	// maxWorkers is how many goroutines write to one socket, each for another peer.
	maxWorkers = 8
	// closeGrace is the longest that a socket may take to accept the last packets, and
	// closeStallTimeout how long [Writer.Close] lets it take none.
	closeGrace        = time.Second
	closeStallTimeout = 100 * time.Millisecond
)

// Writer is a [batchio.Conn] whose writes never wait, on one whose writes may.
//
// If the socket is a [batchio.TryWriter], what it takes at once leaves on the caller's
// goroutine. The rest is copied to a queue of at most 2 MiB for a peer and 16 MiB in
// all, beyond which it is dropped and counted. Up to 8 goroutines, which last only
// while something is queued, write it in order, one peer each. So a write that blocks
// for one peer holds up no other, unless 8 do.
type Writer struct {
	socket   batchio.Conn
	inline   batchio.TryWriter // socket, if it is one
	work     func()            // drain, bound once
	released chan struct{}     // closed with the socket

	behind  atomic.Bool // the backlog has a peer
	closing atomic.Bool

	mu               sync.Mutex
	backlog          backlog
	workers, writing int  // goroutines, and those of them that are in a write
	progressed       bool // a write has ended since Close last looked
	closed           bool
	closeTimer       *time.Timer
}

var _ batchio.Conn = (*Writer)(nil)

// NewWriter returns a Writer on socket, or socket itself if it is one.
func NewWriter(socket batchio.Conn) *Writer {
	if w, ok := socket.(*Writer); ok {
		return w
	}
	w := &Writer{socket: socket, released: make(chan struct{})}
	w.work = w.drain
	if inline, ok := socket.(batchio.TryWriter); ok && inline.WritesFor(socket) {
		w.inline = inline
	}
	return w
}

// Serve implements [batchio.Conn].
func (w *Writer) Serve(handle func([]batchio.Message)) error { return w.socket.Serve(handle) }

// LocalAddr implements [batchio.Conn].
func (w *Writer) LocalAddr() netip.AddrPort { return w.socket.LocalAddr() }

// Stats returns the counts of the queue, with the socket's own if it keeps any.
func (w *Writer) Stats() (stats batchio.Stats) {
	if counted, ok := w.socket.(interface{ Stats() batchio.Stats }); ok {
		stats = counted.Stats()
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	stats.SendsQueued += w.backlog.queued
	stats.SendsDropped += w.backlog.dropped
	return stats
}

// WriteBatch implements [batchio.Conn], and never waits. It cannot return the errors
// of datagrams that it has queued.
func (w *Writer) WriteBatch(msgs []batchio.Message) error { return w.write(msgs, origin{}).err }

// A writeResult is what has become of a batch so far.
type writeResult struct {
	queued  int  // messages, of which their origin is going to hear
	blocked bool // some were dropped, or are for a peer to which nothing moves
	inDoubt bool // it shared a write that failed for some peer, which may be another
	err     error
}

func (w *Writer) write(msgs []batchio.Message, from origin) (result writeResult) {
	if w.closing.Load() {
		return writeResult{err: net.ErrClosed}
	}
	taken := 0
	if w.writesInline(msgs) {
		taken, result.err = w.inline.TryWriteBatch(msgs)
		if result.err != nil && errors.Is(result.err, net.ErrClosed) {
			return result
		}
	}
	w.enqueueRest(msgs, taken, from, &result)
	return result
}

// enqueueRest queues what follows the datagrams of msgs that the socket has taken.
func (w *Writer) enqueueRest(msgs []batchio.Message, taken int, from origin, result *writeResult) {
	partial, rest := skipDatagrams(msgs, taken)
	if partial.Data != nil {
		w.enqueue([]batchio.Message{partial}, from, result)
	}
	if len(rest) > 0 {
		w.enqueue(rest, from, result)
	}
}

// writesInline reports whether msgs may be offered to the socket on the caller's goroutine.
func (w *Writer) writesInline(msgs []batchio.Message) bool {
	return w.inline != nil && !w.wouldOvertake(msgs)
}

// wouldOvertake reports whether any of msgs is for a peer that has some queued.
func (w *Writer) wouldOvertake(msgs []batchio.Message) bool {
	if !w.behind.Load() {
		return false
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	for i := range msgs {
		if w.backlog.peers[msgs[i].Addr] != nil {
			return true
		}
	}
	return false
}

// skipDatagrams returns what follows the first n datagrams of msgs: the end of a
// train, if n falls within one, and the whole messages.
func skipDatagrams(msgs []batchio.Message, n int) (partial batchio.Message, rest []batchio.Message) {
	for ; n > 0 && len(msgs) > 0; msgs = msgs[1:] {
		count := countDatagrams(&msgs[0])
		if n < count {
			partial = msgs[0]
			partial.Data = partial.Data[n*partial.SegmentSize:]
		}
		n -= count
	}
	return partial, msgs
}

func countDatagrams(m *batchio.Message) int {
	if m.SegmentSize <= 0 || m.SegmentSize >= len(m.Data) {
		return 1
	}
	return (len(m.Data)-1)/m.SegmentSize + 1
}

func (w *Writer) enqueue(msgs []batchio.Message, from origin, result *writeResult) {
	now := time.Now()
	w.mu.Lock()
	defer w.mu.Unlock()
	for i := range msgs {
		queued, moving := w.backlog.push(now, &msgs[i], from)
		if queued {
			result.queued++
		}
		if !queued || !moving {
			result.blocked = true
			result.err = cmp.Or(result.err, ErrSocketBlocked)
		}
	}
	w.behind.Store(len(w.backlog.peers) > 0)
	w.addWorker()
}

// addWorker starts a goroutine if a peer waits for one, and all that exist are in a write.
func (w *Writer) addWorker() {
	if w.backlog.first != nil && w.workers == w.writing && w.workers < maxWorkers {
		w.workers++
		go w.work()
	}
}

// drain is a worker. It writes for the peers in turn, until none waits.
func (w *Writer) drain() {
	r := runs.Get().(*run)
	defer runs.Put(r)
	for w.begin(r) {
		err := net.ErrClosed
		if !r.discard {
			err = w.socket.WriteBatch(r.msgs)
		}
		from, n := r.from, len(r.msgs)
		drained := w.end(r)
		if drained && w.closing.Load() {
			_ = w.closeNow() // Close has returned, so nobody is left to tell
		}
		if from.sender != nil {
			from.sender.written(from.batch, n, err)
		}
	}
}

// begin fills r with a worker's next write. If there is none, the worker must end.
func (w *Writer) begin(r *run) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.backlog.take(r) {
		w.workers--
		return false
	}
	r.discard = w.closed
	w.writing++
	w.addWorker()
	return true
}

// end frees what r has written, and reports whether the queue is empty.
func (w *Writer) end(r *run) (drained bool) {
	now := time.Now()
	w.mu.Lock()
	defer w.mu.Unlock()
	w.writing--
	w.progressed = true
	w.backlog.finish(now, r)
	drained = len(w.backlog.peers) == 0
	w.behind.Store(!drained)
	return drained
}

// Close refuses further writes, and does not wait. The socket is closed, and Serve
// ends, once the queue is empty, or has not moved for 100 ms, or after a second.
func (w *Writer) Close() error { return w.closeWhenDrained(closeStallTimeout) }

// closeWhenDrained is Close, for a queue that may stand still for as long as stallTimeout.
func (w *Writer) closeWhenDrained(stallTimeout time.Duration) error {
	if w.closing.Swap(true) || w.closeLater(stallTimeout, closeGrace) {
		return nil
	}
	return w.closeNow()
}

// closeLater has the queue looked at again after stallTimeout, unless it is empty.
func (w *Writer) closeLater(stallTimeout, grace time.Duration) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.closed || len(w.backlog.peers) == 0 {
		return false
	}
	w.progressed = false
	w.closeTimer = time.AfterFunc(stallTimeout, func() {
		w.mu.Lock()
		extend := w.progressed && grace > stallTimeout
		w.mu.Unlock()
		if !extend || !w.closeLater(stallTimeout, grace-stallTimeout) {
			_ = w.closeNow() // Close has returned, so nobody is left to tell
		}
	})
	return true
}

// closeNow closes the socket, which ends the writes under way. The workers discard the rest.
func (w *Writer) closeNow() error {
	w.closing.Store(true)
	w.mu.Lock()
	again := w.closed
	w.closed = true
	if w.closeTimer != nil {
		w.closeTimer.Stop()
	}
	w.mu.Unlock()
	if again {
		return nil
	}
	defer close(w.released)
	return w.socket.Close()
}
