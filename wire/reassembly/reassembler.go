package reassembly

import (
	"math"
	"time"

	"github.com/wiresocket-go/stack/wire"
)

const (
	defaultMaxIncompleteFrames = 64               // §9.2
	defaultReassemblyExpiry    = 20 * time.Second // §9.2: two keepalive intervals
	defaultMaxReassemblyBytes  = 128 << 20        // holds §9.1's largest frame
)

// Never is the deadline of something that is not going to happen.
const Never = time.Duration(math.MaxInt64)

// Config limits a [Reassembler]. A field that is not positive takes
// its default.
type Config struct {
	// MaxIncomplete caps the number of partial frames. The default is 64.
	MaxIncomplete int
	// MaxBytes caps Held, by default at 128 MiB. A frame in fragments of the
	// default size takes under 1% and 20 KiB more than its length.
	MaxBytes int
	// MaxFrameSize caps one frame. By default only MaxBytes does.
	MaxFrameSize int
	// Expiry is how long a partial frame is kept after its latest fragment.
	// The default is 20 s.
	Expiry time.Duration
}

// Reassembler joins fragments into frames (§9.2). It takes memory only as data
// arrives, and holds none between frames. The zero value has the default limits.
// It must not be copied while it holds anything.
//
// At a cap, room is made by dropping a partial frame:
//
//   - the longest idle of those that have been idle for 250 ms, or that were
//     opened under the id of a frame just completed, as the tail of a resend is;
//   - one that other frames have left behind, as they do a frame that lost a fragment;
//   - failing that, at the byte cap, the youngest, in favour of an older one.
//
// So when frames do not fit together, the oldest completes, and the others on
// their resends.
type Reassembler struct {
	cfg     Config
	newest  *partial // a list, by the time of opening
	open    int      // its length
	held    int
	shared  int     // see Share
	frame   *buffer // lent to the caller
	history history

	fragments uint64 // how many have come, kept or not
	overtaken uint64 // the highest partial.opened of any completed frame
}

// Init drops all that r holds and sets its limits.
func (r *Reassembler) Init(cfg Config) {
	r.Reset()
	r.cfg = Config{
		MaxIncomplete: positiveOr(cfg.MaxIncomplete, defaultMaxIncompleteFrames),
		MaxBytes:      positiveOr(cfg.MaxBytes, defaultMaxReassemblyBytes),
		MaxFrameSize:  min(positiveOr(cfg.MaxFrameSize, math.MaxInt32), math.MaxInt32),
		Expiry:        positiveOr(cfg.Expiry, defaultReassemblyExpiry),
	}
}

// Share says that the caller holds this many of MaxBytes elsewhere, until the next
// call. Partial frames then compete for the rest as they would at the cap.
func (r *Reassembler) Share(bytes int) { r.shared = bytes }

// Add copies in the plaintext of an authentic DataFragment packet. It returns
// the frame if that is now whole, and else nil. The frame is valid until the
// next call of Release, Add, Reset or Init.
//
// The error is [ErrMalformed], also for a count that differs from the frame's
// earlier fragments; [ErrDuplicate]; [ErrNoRoom]; or [ErrFrameTooLarge], which
// drops the frame. A frame is too large once it alone exceeds MaxBytes, or once
// it would exceed MaxFrameSize if its missing fragments, the last apart, were
// as large as the smallest so far. As a rule, the first fragment tells.
func (r *Reassembler) Add(now time.Duration, plaintext []byte) (frame []byte, err error) {
	if r.cfg.MaxBytes == 0 {
		r.Init(Config{})
	}
	r.Release()
	h, data, err := wire.ParseFragment(plaintext)
	if err != nil {
		return nil, ErrMalformed
	}

	r.fragments++
	p := r.find(h.FrameID)
	switch {
	case p == nil && h.Count == 1:
		return r.addWhole(data)
	case p == nil:
		return nil, r.addFirst(now, h, data)
	case p.count != h.Count:
		return nil, ErrMalformed
	}

	p.active = now // by a duplicate too: a resend is under way
	p.latest = r.fragments
	if p.has(h.Index) {
		return nil, ErrDuplicate
	}
	cost, ok := r.price(p, h.Index, len(data))
	if !ok {
		r.drop(p, tooLarge)
		return nil, ErrFrameTooLarge
	}
	if !r.freeBytes(now, p, cost) {
		return nil, ErrNoRoom
	}
	r.store(p, h.Index, data, cost)
	if p.have < p.count {
		return nil, nil
	}
	r.frame = p.assemble()
	r.overtaken = max(r.overtaken, p.opened)
	r.drop(p, completed)
	return r.frame.b, nil
}

// addWhole takes a frame of one fragment, which needs no room.
func (r *Reassembler) addWhole(data []byte) ([]byte, error) {
	if len(data) > r.cfg.MaxFrameSize {
		return nil, ErrFrameTooLarge
	}
	r.frame = getBuffer(len(data))
	copy(r.frame.b, data)
	return r.frame.b, nil
}

// addFirst opens a partial frame.
func (r *Reassembler) addFirst(now time.Duration, h wire.FragmentHeader, data []byte) error {
	candidate := partial{id: h.FrameID, count: h.Count, active: now, previousFate: r.history.fate(h.FrameID)}
	candidate.opened = r.fragments
	candidate.latest = r.fragments
	cost, ok := r.price(&candidate, h.Index, len(data))
	if !ok || candidate.previousFate == tooLarge {
		r.history.record(h.FrameID, tooLarge)
		return ErrFrameTooLarge
	}
	if !r.freeSlot(now) || !r.freeBytes(now, &candidate, cost) {
		return ErrNoRoom
	}
	p := partialPool.Get().(*partial)
	*p = candidate
	p.older = r.newest
	r.newest = p
	r.open++
	r.store(p, h.Index, data, cost)
	return nil
}

// price returns the memory that a fragment would add, and whether its frame
// can still fit.
func (r *Reassembler) price(p *partial, index uint16, n int) (cost int, ok bool) {
	cost = p.cost(index, n)
	return cost, cost <= r.cfg.MaxBytes-p.held && p.projectedSize(index, n) <= int64(r.cfg.MaxFrameSize)
}

func (r *Reassembler) store(p *partial, index uint16, data []byte, cost int) {
	p.add(index, data)
	p.held += cost
	r.held += cost
}

func (r *Reassembler) find(id uint32) *partial {
	p := r.newest
	for p != nil && p.id != id {
		p = p.older
	}
	return p
}

// drop forgets p, all but its fate.
func (r *Reassembler) drop(p *partial, f fate) {
	link := &r.newest
	for *link != p {
		link = &(*link).older
	}
	*link = p.older
	r.open--
	r.held -= p.held
	r.history.record(p.id, f)
	p.free()
}

// Release ends the use of the frame that Add returned. Call it when done with
// the frame, so that an idle Reassembler holds nothing.
func (r *Reassembler) Release() {
	r.frame.free()
	r.frame = nil
}

// Held returns the bytes allocated for partial frames, bookkeeping included.
// It never exceeds MaxBytes. The frame that Add returned is the caller's to count.
func (r *Reassembler) Held() int { return r.held }

// HeldAfter returns about the most that Held is once Add has taken this fragment, if its
// frame's fragments are of the usual sizes. It allows for what is allocated ahead of the data.
func (r *Reassembler) HeldAfter(fragment []byte) int {
	const slack = 20 << 10
	return r.held + r.held/64 + len(fragment) + slack
}

// Deadline returns when Expire next has work, or [Never].
func (r *Reassembler) Deadline() time.Duration {
	deadline := Never
	for p := r.newest; p != nil; p = p.older {
		deadline = min(deadline, after(p.active, r.cfg.Expiry))
	}
	return deadline
}

// Expire drops the partial frames that have been idle for Expiry (§9.2).
func (r *Reassembler) Expire(now time.Duration) {
	for p := r.newest; p != nil; {
		older := p.older
		if now >= after(p.active, r.cfg.Expiry) {
			r.drop(p, unknown)
		}
		p = older
	}
}

// DropStale drops the partial frames that would give way at a cap because they are
// idle or left behind. It is for a caller that needs their memory, and whose peer resends no frame.
func (r *Reassembler) DropStale(now time.Duration) {
	for p := r.newest; p != nil; {
		older := p.older
		if p.idle(now) || r.leftBehind(p) {
			r.drop(p, unknown)
		}
		p = older
	}
}

// Reset drops all that r holds and keeps its limits. Frame ids belong to a
// session (§4.7), so call it when the peer starts counting again.
func (r *Reassembler) Reset() {
	r.Release()
	for r.newest != nil {
		r.drop(r.newest, unknown)
	}
	r.history = history{}
	r.fragments = 0
	r.overtaken = 0
}

// after returns t+d for a positive d, or Never if that would overflow.
func after(t, d time.Duration) time.Duration {
	if d == Never || t > Never-d {
		return Never
	}
	return t + d
}

func positiveOr[T int | time.Duration](v, fallback T) T {
	if v > 0 {
		return v
	}
	return fallback
}
