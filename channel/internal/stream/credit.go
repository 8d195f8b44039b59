package stream

import (
	"time"

	"github.com/wiresocket-go/stack/channel/internal/state"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// A sender has two limits, as in RFC 9000 section 4.1: each stream's window, and a pool for the
// unread bytes of all streams. It keeps to less than the pool, so that streams which are not
// read always leave some for the others. Our own send buffer is shared by the same rule.

const (
	// A stream queues at most maxSendAhead bytes that are not sent, which bridges the
	// application's waking at a gigabyte a second. Busy streams divide totalSendAhead.
	maxSendAhead   = 512 << 10
	minSendAhead   = 16 << 10
	totalSendAhead = 2 << 20

	// throttledBatch is how many throttled streams try again for each update of a pool that stays short.
	throttledBatch = 64
)

// poolOf returns how many unread bytes an end takes on all streams together.
func poolOf(limits *state.Limits) uint64 { return uint64(limits.Buffer) / 2 }

// allowance returns how much of a pool one of n streams may hold. free is what the others
// leave, and passed is how many of the stream's bytes have gone through the pool.
//
//   - The first half of the pool goes to whoever asks.
//   - A stream may hold as much as has passed, up to half of what is free above a
//     sixteenth, or an nth of what is free.
//   - Any stream may hold a part of what is free, so small that n of those leave most of it.
func allowance(pool, free, passed uint64, n int) uint64 {
	first := free - min(free, pool/2)
	share := free / uint64(max(n, 16))
	earned := min(passed, max((free-min(free, pool/16))/2, share))
	least := max(share/4, min(free, 1))
	return max(first, earned, least)
}

// roomIn returns how many more bytes a stream that holds own may take of a pool, of which used is taken.
func (t *Table) roomIn(pool, used, own, passed uint64) uint64 {
	free := pool - min(pool, used)
	allowed := allowance(pool, min(pool, free+own), passed, len(t.streams)+t.sending.leftUnread)
	return min(free, allowed-min(allowed, own))
}

func (t *Table) sendAhead() uint64 {
	if t.set.Pressure >= state.PressureHigh {
		return max(t.set.Limits.Reserve(), 2)
	}
	return uint64(min(max(totalSendAhead/(t.ready.Len()+1), minSendAhead), maxSendAhead))
}

// room returns how many bytes can be written, with ahead bytes allowed to wait unsent. If
// other streams are in the way, it has this one touched when they make room.
func (s *Stream) room(ahead uint64) uint64 {
	t, out := s.table, &s.out
	room := min(out.limit-out.written, ahead-min(ahead, s.Unsent()))
	if room == 0 {
		return 0
	}
	atPeer := t.roomIn(t.sending.peerPool, t.sending.written-t.sending.released, out.written-out.read, out.read)
	here := t.roomIn(poolOf(&t.set.Limits), t.sending.queued, out.written-out.acked, out.acked)
	switch {
	case atPeer == 0 && out.written > out.read:
		t.throttled.push(s)
	case atPeer == 0, here == 0 && out.written == out.acked:
		t.starved.push(s)
	}
	return min(room, atPeer, here)
}

func (t *Table) peerPoolIsShort() bool {
	return t.sending.written-t.sending.released >= t.sending.peerPool/2
}

func (t *Table) wakeStarved() {
	for t.starved.len() > 0 {
		t.starved.pop().touch()
	}
}

// wakeThrottled follows an update of the peer's pool. While that stays short, a throttled
// stream mostly waits for its own reader, so they try again a few at a time.
func (t *Table) wakeThrottled() {
	n := t.throttled.len()
	if t.peerPoolIsShort() {
		n = min(n, throttledBatch)
	} else {
		t.sending.leftUnread = 0
	}
	for range n {
		t.throttled.pop().touch()
	}
}

// claim notes that the peer has written up to end, and checks that against its credit.
func (s *Stream) claim(end uint64) error {
	t, in := s.table, &s.in
	if end <= in.end {
		return nil
	}
	switch {
	case s.peerEnding != wire.StreamOpen:
		return violation("the peer sent beyond the end of stream %d", s.id)
	case end > in.limit || t.receiving.claimed-t.receiving.released+end-in.end > poolOf(&t.set.Limits):
		return violation("the peer overran its credit on stream %d", s.id)
	}
	t.receiving.claimed += end - in.end
	in.end = end
	if in.stopped {
		s.consume(end)
	}
	return nil
}

// consume frees the stream up to off, and sees to it that the peer hears of that.
func (s *Stream) consume(off uint64) {
	t, in := s.table, &s.in
	t.receiving.released += off - in.read
	in.read = off
	if t.err != nil {
		return
	}
	switch {
	case !s.wantsCredit() || in.read == in.told:
	case s.creditRunsLow():
		t.hasWork = t.hasWork || s.listed&listOwesCredit == 0
		t.owesCredit.push(s)
	default:
		t.freed.push(s)
	}
	t.hasWork = t.hasWork || t.totalsDue() || t.needsCreditTimer()
}

// wantsCredit reports whether the peer may write more.
func (s *Stream) wantsCredit() bool {
	return s.peerEnding == wire.StreamOpen && s.ending < wire.StreamClosed
}

// window returns how many unread bytes the stream invites.
func (s *Stream) window() uint64 {
	set := s.table.set
	window := uint64(set.Limits.FirstCredit)
	if s.in.credit != nil {
		window = s.in.credit.Window()
	}
	if set.Pressure >= state.PressureHigh {
		return max(1, min(window, set.Limits.Reserve()))
	}
	return window
}

// creditRunsLow reports whether enough has been read to tell the peer at once.
func (s *Stream) creditRunsLow() bool {
	t, in := s.table, &s.in
	unstated := in.read - in.told
	if unstated >= min(s.window(), in.limit-in.told)/4 {
		return true
	}
	if !t.poolIsShort() {
		return false
	}
	pool := poolOf(&t.set.Limits)
	others := t.receiving.claimed - t.receiving.released - (in.end - in.read)
	return unstated >= allowance(pool, pool-others, in.told, len(t.streams))/2
}

// poolIsShort reports whether the peer may be near the point where it holds back for our pool.
// Until then, a little reading is not worth a packet.
func (t *Table) poolIsShort() bool {
	return t.receiving.claimed-t.receiving.told >= poolOf(&t.set.Limits)/4
}

func (t *Table) needsCreditTimer() bool {
	return t.creditAt == reliability.Never && t.poolIsShort() && (t.freed.len() > 0 || t.receiving.released > t.receiving.told)
}

// runCreditTimer owes the peer all that has been read, an ACK delay after the pool has become short.
func (t *Table) runCreditTimer(now time.Duration) {
	if t.needsCreditTimer() {
		t.creditAt = now + t.set.ACKDelay()
	}
	if now < t.creditAt {
		return
	}
	t.creditAt = reliability.Never
	t.owesTotals = true
	for t.freed.len() > 0 {
		if s := t.freed.pop(); s.wantsCredit() && s.in.read > s.in.told {
			t.owesCredit.push(s)
		}
	}
}

// totalsDue reports whether the peer should hear at once of the streams and bytes that we have freed.
func (t *Table) totalsDue() bool {
	retired := t.peer.retired - t.peer.told
	left := t.peer.told + t.peer.limit - min(t.peer.opened, t.peer.told+t.peer.limit)
	return t.owesTotals || retired > 0 && 4*retired >= left || t.receiving.released-t.receiving.told >= poolOf(&t.set.Limits)/8
}

// stateCredit returns the stream's credit, and takes it as told. The window grows with the path.
func (s *Stream) stateCredit(now time.Duration) wire.StreamCredit {
	set, in := s.table.set, &s.in
	if in.credit == nil {
		credit := reliability.NewCredit(uint64(set.Limits.FirstCredit), uint64(set.Limits.MaxCredit))
		in.credit = &credit
	}
	in.credit.Consumed(now, in.read, set.Conditions().RTT)
	in.told = in.read
	in.limit = max(in.limit, in.read+s.window())
	return wire.StreamCredit{ID: s.id, Read: in.read, Window: in.limit - in.read}
}

// stateTotals returns the totals, and takes them as told.
func (t *Table) stateTotals() wire.StreamTotals {
	t.owesTotals = false
	t.own.announced = t.own.opened
	t.peer.told = t.peer.retired
	t.receiving.told = t.receiving.released
	return wire.StreamTotals{Opened: t.own.opened, Retired: t.peer.retired, Released: t.receiving.released}
}
