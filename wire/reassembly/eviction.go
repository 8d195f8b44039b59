package reassembly

import "time"

// evictAfter is how long a partial frame must be idle to lose its place at a
// cap. §9.2 alone would let abandoned frames block a session until they expire.
const evictAfter = 250 * time.Millisecond

// fate is how a partial frame ended.
type fate uint8

const (
	unknown    fate = iota
	completed       // more of its fragments are probably the tail of a resend
	crowdedOut      // at the byte cap
	tooLarge
)

// history remembers the fates of recent frames. Ids count up (§4.7), so the
// slots are reused in turn. Failures have their own, or a stream of small
// frames would wipe out a large one's before its resend.
type history struct {
	completed [32]outcome
	failed    [8]outcome
}

type outcome struct {
	id   uint32
	fate fate
}

func (h *history) slots(id uint32) (done, failed *outcome) {
	return &h.completed[id%uint32(len(h.completed))], &h.failed[id%uint32(len(h.failed))]
}

func (h *history) record(id uint32, f fate) {
	switch done, failed := h.slots(id); f {
	case completed:
		*done = outcome{id, f}
		if failed.id == id {
			*failed = outcome{}
		}
	case crowdedOut, tooLarge:
		*failed = outcome{id, f}
	}
}

func (h *history) fate(id uint32) fate {
	done, failed := h.slots(id)
	if *done == (outcome{id, completed}) {
		return completed
	}
	if failed.id == id {
		return failed.fate
	}
	return unknown
}

func (p *partial) isTail() bool { return p.previousFate == completed }

func (p *partial) idle(now time.Duration) bool { return now-p.active >= evictAfter }

// longestTurn is how many fragments of other frames may come between two of a live
// frame. It is twice what a sender needs that serves 256 channels in turn.
const longestTurn = 512

// shortestLag is how many fragments may pass a frame's next one by mere reordering.
const shortestLag = 8

// leftBehind reports whether the sender seems to be done with p, which has then lost
// a fragment. Time cannot tell that on a fast link, where such frames fill every slot
// within evictAfter. The sign is that a whole frame, or longestTurn fragments, have
// come since p's latest. A long frame may pause for as many fragments as it has.
func (r *Reassembler) leftBehind(p *partial) bool {
	since := r.fragments - p.latest
	return since >= max(uint64(p.count), shortestLag) && (p.latest < r.overtaken || since >= longestTurn)
}

// furthestBehind returns the frame that is left furthest behind for its length, or nil.
// So a long frame that pauses for urgent ones outlasts those of them that lost a fragment.
func (r *Reassembler) furthestBehind(except *partial) (victim *partial) {
	var furthest uint64
	for q := r.newest; q != nil; q = q.older {
		if q == except || !r.leftBehind(q) {
			continue
		}
		if lag := (r.fragments - q.latest) / uint64(q.count); lag >= furthest {
			victim = q
			furthest = lag
		}
	}
	return victim
}

// idler returns the longer idle of q and p, which may be nil; in a tie, q.
func idler(p, q *partial) *partial {
	if p == nil || q.active <= p.active {
		return q
	}
	return p
}

// freeSlot makes room for one more partial frame, if it can.
func (r *Reassembler) freeSlot(now time.Duration) bool {
	if r.open < r.cfg.MaxIncomplete {
		return true
	}
	var victim *partial
	for q := r.newest; q != nil; q = q.older {
		if q.isTail() || q.idle(now) {
			victim = idler(victim, q)
		}
	}
	if victim == nil {
		victim = r.furthestBehind(nil)
	}
	if victim != nil {
		r.drop(victim, unknown)
	}
	return victim != nil
}

// freeBytes makes room for p to grow by cost, if it can.
func (r *Reassembler) freeBytes(now time.Duration, p *partial, cost int) bool {
	for cost > r.cfg.MaxBytes-r.shared-r.held {
		switch victim := r.victimFor(now, p); {
		case victim == nil:
			return false
		case victim.isTail():
			r.drop(victim, unknown)
		default:
			r.drop(victim, crowdedOut)
		}
	}
	return true
}

// victimFor returns the partial frame that gives way to p at the byte cap, or
// nil. A p that is not yet in the list is the youngest.
func (r *Reassembler) victimFor(now time.Duration, p *partial) *partial {
	// Two large frames that are resent in turn over a lossy path each look idle
	// during the other's turn, and would evict each other for ever. So the
	// oldest that has come back from an eviction is not taken for abandoned.
	var returned *partial
	for q := r.newest; q != nil; q = q.older {
		if q.previousFate == crowdedOut {
			returned = q
		}
	}

	var stale, youngest *partial
	younger := p.have > 0 // whether q is younger than p
	for q := r.newest; q != nil; q = q.older {
		switch {
		case q == p:
			younger = false
		case q.idle(now) && q != returned, q.isTail() && !p.isTail():
			stale = idler(stale, q)
		case younger && youngest == nil && q.isTail() == p.isTail(): // a tail never displaces a live frame
			youngest = q
		}
	}
	if stale != nil {
		return stale
	}
	if behind := r.furthestBehind(returned); behind != nil {
		return behind
	}
	return youngest
}
