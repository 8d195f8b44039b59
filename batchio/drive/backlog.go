package drive

import (
	"math/bits"
	"net/netip"
	"sync"
	"time"

	"github.com/wiresocket-go/stack/batchio"
)

const (
	// The most memory that a backlog holds for one peer, and for all.
	maxPeerBacklog = 2 << 20
	maxBacklog     = 16 << 20
	// messageOverhead covers a queued message's bookkeeping, and its peer's.
	messageOverhead = 256
	// runBytes is where a write stops growing, so that peers take turns and progress shows.
	runBytes = 32 << 10
	// blockedAfter is how long a peer's queue stands still before the socket counts as blocked.
	blockedAfter = time.Second
)

// An origin names the batch that a message came from. The zero value wants no report.
type origin struct {
	sender *Sender
	batch  uint16
}

// A queuedMessage is a copy of a message that the socket has yet to take.
type queuedMessage struct {
	batchio.Message
	from origin
	next *queuedMessage
}

// queuedMessages has a pool for each buffer size that is a power of two, up to 64 KiB.
var queuedMessages [17]sync.Pool

// sizeClass returns the power of two that holds size bytes.
func sizeClass(size int) int { return bits.Len(uint(max(size, 64) - 1)) }

// charge returns the memory that a queued copy of m takes.
func charge(m *batchio.Message) int { return 1<<sizeClass(len(m.Data)) + messageOverhead }

func copyMessage(m *batchio.Message, from origin) (q *queuedMessage) {
	class := sizeClass(len(m.Data))
	if class < len(queuedMessages) {
		q, _ = queuedMessages[class].Get().(*queuedMessage)
	}
	if q == nil {
		q = &queuedMessage{Message: batchio.Message{Data: make([]byte, 0, 1<<class)}}
	}
	data := q.Data[:len(m.Data)]
	copy(data, m.Data)
	*q = queuedMessage{Message: *m, from: from}
	q.Data = data
	return q
}

func (q *queuedMessage) free() {
	*q = queuedMessage{Message: batchio.Message{Data: q.Data}}
	if class := sizeClass(len(q.Data)); class < len(queuedMessages) {
		queuedMessages[class].Put(q)
	}
}

// A peerQueue holds the messages for one address, also while they are being written.
// It is either in the backlog's list or with one worker.
type peerQueue struct {
	addr        netip.AddrPort
	first, last *queuedMessage
	size        int       // as charged
	moved       time.Time // when it was made, or a write for it last ended
	next        *peerQueue
}

var peerQueues = sync.Pool{New: func() any { return new(peerQueue) }}

// A run is the argument of one write: the first messages of a peer, all of one origin.
type run struct {
	peer    *peerQueue
	from    origin
	msgs    []batchio.Message
	discard bool // the socket is closed
}

var runs = sync.Pool{New: func() any { return new(run) }}

// A backlog is a [Writer]'s queue. The Writer's lock guards it.
type backlog struct {
	peers           map[netip.AddrPort]*peerQueue
	first, last     *peerQueue // those that wait for a worker
	size            int        // as charged
	queued, dropped uint64     // datagrams
}

// push queues a copy of m if there is room, and tells whether its peer's queue moves.
func (b *backlog) push(now time.Time, m *batchio.Message, from origin) (queued, moving bool) {
	peer, size := b.peers[m.Addr], charge(m)
	peerSize := size
	if peer != nil {
		peerSize += peer.size
	}
	if b.size+size > maxBacklog || peerSize > maxPeerBacklog {
		b.dropped += uint64(countDatagrams(m))
		return false, false
	}
	q := copyMessage(m, from)
	if peer == nil {
		peer = b.addPeer(now, m.Addr)
		peer.first = q
	} else {
		peer.last.next = q
	}
	peer.last = q
	peer.size = peerSize
	b.size += size
	b.queued += uint64(countDatagrams(m))
	return true, now.Sub(peer.moved) < blockedAfter
}

func (b *backlog) addPeer(now time.Time, addr netip.AddrPort) *peerQueue {
	if b.peers == nil {
		b.peers = make(map[netip.AddrPort]*peerQueue)
	}
	peer := peerQueues.Get().(*peerQueue)
	*peer = peerQueue{addr: addr, moved: now}
	b.peers[addr] = peer
	b.enlist(peer)
	return peer
}

// enlist puts peer behind those that wait for a worker.
func (b *backlog) enlist(peer *peerQueue) {
	if b.first == nil {
		b.first = peer
	} else {
		b.last.next = peer
	}
	b.last = peer
}

// take fills r from the peer whose turn it is, and reports whether there is one.
func (b *backlog) take(r *run) bool {
	peer := b.first
	if peer == nil {
		return false
	}
	b.first = peer.next
	peer.next = nil
	r.peer = peer
	r.from = peer.first.from
	size := 0
	for q := peer.first; q != nil && q.from == r.from && size < runBytes; q = q.next {
		r.msgs = append(r.msgs, q.Message)
		size += len(q.Data) + messageOverhead
	}
	return true
}

// finish frees the messages of r, and empties it.
func (b *backlog) finish(now time.Time, r *run) {
	peer := r.peer
	for range r.msgs {
		q := peer.first
		peer.first = q.next
		peer.size -= charge(&q.Message)
		b.size -= charge(&q.Message)
		if r.discard {
			b.dropped += uint64(countDatagrams(&q.Message))
		}
		q.free()
	}
	clear(r.msgs)
	*r = run{msgs: r.msgs[:0]}
	if peer.first != nil {
		peer.moved = now
		b.enlist(peer)
		return
	}
	delete(b.peers, peer.addr)
	peerQueues.Put(peer)
}
