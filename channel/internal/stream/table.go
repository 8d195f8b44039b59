package stream

import (
	"errors"
	"maps"
	"slices"
	"time"
	"unsafe"

	"github.com/wiresocket-go/stack/channel/internal/state"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

const (
	// maxLingering bounds our streams that the application has closed, and the peer has yet to
	// confirm as ended. A peer could otherwise admit new ones and leave those for ever.
	maxLingering = 1 << 16

	// maxEarlier is how many earlier links keep their streams for Accept.
	maxEarlier = 16

	// streamSize is the memory that is counted for each stream: its state, its entry in the
	// map, and the application's handle.
	streamSize = int(unsafe.Sizeof(Stream{})) + 96
)

// Config has the fields of channel.StreamsConfig, which documents them, with the defaults filled in.
type Config struct {
	Server              bool
	MaxStreams, PeerMax uint64
}

// A Table holds the streams of one link.
type Table struct {
	set     *state.Set
	err     error  // why the link has ended
	loss    *Loss  // that no call has reported yet
	earlier *Table // of the link before, while it has streams to accept

	streams map[uint64]*Stream
	peak    int // the most streams that the map has held
	inUse   int // streams that the application has not closed, accepted or not
	own     ownStreams
	peer    peerStreams

	sending   outputTotals
	receiving inputTotals
	unsettled int // streams whose ending the peer has not acknowledged

	ready      schedule
	rival      state.Rival
	owesEnd    list
	owesCredit list
	freed      list // have been read from since they last stated their credit
	starved    list // hold nothing, and find a pool empty
	throttled  list // hold their part of the peer's pool
	changed    list // have a Watcher to call

	owesTotals bool
	creditAt   time.Duration // when to state the credit of the freed streams
	discarding bool          // what arrives is dropped
	hasWork    bool          // a call has left work for Next

	budget   state.Budget
	acquired int // from budget
}

// ownStreams counts the streams that we open.
type ownStreams struct {
	side      uint64 // the lowest bit of their ids
	opened    uint64
	announced uint64 // how many the peer is going to learn of
	retired   uint64 // by the peer, as it has told us
	limit     uint64 // the peer's MaxStreams
	lingering int    // see maxLingering
}

// peerStreams counts the streams that the peer opens. One that has been opened and not accepted
// gets its state only when an item names it, so a leap in the ids costs nothing.
type peerStreams struct {
	opened   uint64
	accepted uint64
	retired  uint64
	told     uint64 // retired, as last stated
	limit    uint64 // our MaxStreams
}

// New returns the table of a link on which set has been started. earlier is that of the
// link before, or nil.
func New(set *state.Set, cfg Config, earlier *Table) *Table {
	t := &Table{set: set, budget: set.Budget(), creditAt: reliability.Never}
	if cfg.Server {
		t.own.side = 1
	}
	t.own.limit = cfg.PeerMax
	t.peer.limit = cfg.MaxStreams
	t.sending.peerPool = poolOf(set.Peer())
	t.sending.firstCredit = uint64(set.Peer().FirstCredit)
	for i, l := range t.lists() {
		l.id = 1 << i
	}
	if earlier != nil {
		t.succeed(earlier)
	}
	return t
}

// lists returns the lists in the order of their ids.
func (t *Table) lists() [6]*list {
	return [...]*list{&t.owesEnd, &t.owesCredit, &t.freed, &t.starved, &t.throttled, &t.changed}
}

// succeed takes over what the table of the link before has yet to tell. The streams of that
// link stay readable, and are the garbage collector's from here on.
func (t *Table) succeed(earlier *Table) {
	earlier.End(state.ErrClosed)
	if earlier.budget != nil && earlier.acquired > 0 {
		earlier.budget.Release(earlier.acquired)
	}
	earlier.budget = nil
	t.loss = earlier.loss
	t.earlier = earlier.earlier
	if earlier.peer.accepted < earlier.peer.opened {
		t.earlier = earlier
	}
	for kept, depth := t.earlier, 1; kept != nil; kept, depth = kept.earlier, depth+1 {
		if depth == maxEarlier {
			kept.earlier = nil
		}
	}
}

// CanOpen reports whether [Table.Open] has a result.
func (t *Table) CanOpen() bool {
	return t.err != nil || t.own.opened-t.own.retired < t.own.limit && t.own.lingering < maxLingering
}

// Open implements the method of channel.Streams.
func (t *Table) Open() (*Stream, error) {
	switch {
	case t.err != nil:
		return nil, t.err
	case !t.CanOpen():
		return nil, state.ErrWouldBlock
	}
	s := t.add(t.own.opened<<1 | t.own.side)
	t.own.opened++
	t.inUse++
	t.hasWork = true
	return s, nil
}

// Acceptable reports whether [Table.Accept] has a stream.
func (t *Table) Acceptable() bool { return t.peer.accepted < t.peer.opened || t.earlier != nil }

// Accept returns the peer's next stream, or nil.
func (t *Table) Accept() *Stream {
	if earlier := t.earlier; earlier != nil {
		s := earlier.Accept()
		if !earlier.Acceptable() {
			t.earlier = nil
		}
		return s
	}
	if !t.Acceptable() {
		return nil
	}
	id := t.peer.accepted<<1 | (t.own.side ^ 1)
	t.peer.accepted++
	if s := t.streams[id]; s != nil {
		return s
	}
	return t.add(id)
}

func (t *Table) add(id uint64) *Stream {
	s := &Stream{table: t, id: id}
	s.out.limit = t.sending.firstCredit
	s.in.limit = uint64(t.set.Limits.FirstCredit)
	s.in.stopped = t.discarding
	if t.streams == nil {
		t.streams = make(map[uint64]*Stream)
	}
	t.streams[id] = s
	t.peak = max(t.peak, len(t.streams))
	return s
}

// retireIfDone forgets a stream once the application has closed it, the peer has stated its
// size, and the peer holds all that we had to tell. Items that name it later are ignored.
func (t *Table) retireIfDone(s *Stream) {
	settled := s.peerEnding != wire.StreamOpen && s.endingAcked == s.ending && s.out.queue == nil
	if s.retired || !s.givenUp() || !settled && t.err == nil {
		return
	}
	s.retired = true
	s.in.credit = nil
	if s.out.written > s.out.read && s.peerEnding < wire.StreamClosed && t.peerPoolIsShort() {
		t.sending.leftUnread = min(t.sending.leftUnread+1, int(t.own.limit+t.peer.limit))
	}
	delete(t.streams, s.id)
	if s.isOwn() {
		t.own.lingering--
	} else {
		t.peer.retired++
		t.hasWork = t.hasWork || t.totalsDue()
	}
	for _, l := range t.lists() {
		l.prune(len(t.streams))
	}
	if t.peak > 4*len(t.streams)+listSlack { // a map never shrinks
		smaller := make(map[uint64]*Stream, len(t.streams))
		maps.Copy(smaller, t.streams)
		t.streams = smaller
		t.peak = len(smaller)
	}
}

// all returns the streams by ascending id, so that a run can be repeated.
func (t *Table) all() []*Stream {
	streams := make([]*Stream, 0, len(t.streams))
	for _, id := range slices.Sorted(maps.Keys(t.streams)) {
		streams = append(streams, t.streams[id])
	}
	return streams
}

// End fails the streams with cause. What has arrived without a gap stays readable.
func (t *Table) End(cause error) {
	if t.err != nil {
		return
	}
	t.err = cause
	t.unsettled = 0
	t.hasWork = false
	for _, s := range t.all() {
		// A peer that has closed the link waits for no stream's end.
		if s.out.queue != nil || s.endUnheard() && !errors.Is(cause, state.ErrClosedByPeer) {
			t.noteLoss(s.out.written-s.out.acked, cause)
		}
		s.dropOutput()
		s.touch()
		t.retireIfDone(s)
	}
	t.Notify()
	for _, l := range t.lists() {
		l.clear()
	}
}

func (t *Table) noteLoss(bytes uint64, cause error) {
	if t.loss == nil {
		t.loss = new(Loss)
	}
	t.loss.Streams++
	t.loss.Bytes += bytes
	t.loss.Cause = cause
}

// TakeLoss returns what has been given up since the last call, or nil.
func (t *Table) TakeLoss() *Loss {
	loss := t.loss
	t.loss = nil
	return loss
}

// Discard drops what is unread, and from now on what arrives. The reads that would have had
// it fail with the link's error, or else with [state.ErrClosed].
func (t *Table) Discard() {
	if t.discarding && (t.err == nil || !t.Acceptable()) {
		return
	}
	t.discarding = true
	t.earlier = nil
	for _, s := range t.all() {
		if s.in.read < s.in.end || s.peerEnding == wire.StreamOpen {
			s.stopReading()
			s.touch()
		}
		if t.err != nil && !s.isOwn() && s.id>>1 >= t.peer.accepted {
			delete(t.streams, s.id)
		}
	}
	if t.err != nil {
		t.inUse -= int(t.peer.opened - t.peer.accepted)
		t.peer.accepted = t.peer.opened
	}
	t.Notify()
}

// Reclaim is [Table.Discard] against the readers' will. From now on cause is why the link has ended.
func (t *Table) Reclaim(cause error) {
	t.End(cause)
	t.err = cause
	t.Discard()
}

// Notify calls the Watcher of each stream that has changed.
func (t *Table) Notify() {
	for t.changed.len() > 0 {
		if s := t.changed.pop(); s.watcher != nil {
			s.watcher.Changed()
		}
	}
}

// Ended reports whether the link has ended.
func (t *Table) Ended() bool { return t.err != nil }

// HasWork reports whether a call has left work for Next.
func (t *Table) HasWork() bool { return t.hasWork }

// InUse returns how many streams the application has not closed, accepted or not.
func (t *Table) InUse() int { return t.inUse }

// Flushed reports whether nothing waits to be sent or acknowledged.
func (t *Table) Flushed() bool { return t.sending.queued == 0 && t.unsettled == 0 }

// Unread returns the bytes that the application can read.
func (t *Table) Unread() uint64 { return t.receiving.unread }

// HeldIn returns the memory that the peer has made us hold, which [Table.Discard] frees.
func (t *Table) HeldIn() int {
	if t.discarding {
		return 0
	}
	return t.Held() - t.sending.held.Total()
}

// Held returns all the memory that the streams hold.
func (t *Table) Held() int {
	return t.receiving.held.Total() + t.receiving.gaps*gapSize + t.sending.held.Total() + len(t.streams)*streamSize
}

// Account tells the budget by how much Held has changed.
func (t *Table) Account() {
	if t.budget != nil {
		t.acquired = state.Charge(t.budget, t.acquired, t.Held())
	}
}
