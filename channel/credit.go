package channel

import (
	"fmt"

	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// Credit in the extended profile has two rules, and both are about where an
// event may begin. Once begun it can always be finished, so credit cannot deadlock.
//
//   - An event may begin below its channel's limit, however far beyond that it ends.
//   - All of it must fit its channel's reserve and what is left of the peer's pool.
//
// We keep to less than that, so that lanes share the pool: see contention.go.

// admit gives credit to more of the queued events, and reports whether any got it.
func (l *lane) admit() bool {
	m, out, peer := l.mux, &l.out, &l.mux.link.Peer
	before, tail := out.admitted, out.stream.tail
	if m.paused {
		tail = max(before, out.closeEnd)
	}
	if before < tail && tail <= out.limit && l.mayClaim(tail, true) {
		out.admitted = tail
	}
	var need uint64
	for out.admitted < min(tail, out.limit) {
		_, end := out.stream.skip(out.admitted, tail)
		backlog := out.admitted-out.read > peer.reserve()
		if !l.mayClaim(end, backlog) {
			m.contention().starved.add(l.id)
			if !backlog {
				need = peer.overReserve(end - out.read)
				need += margin(peer.pool(), need)
			}
			break
		}
		out.admitted = end
		if end-before > 8*pageSize {
			break // enough for now; other channels may want the pool too
		}
	}
	if out.admitted > before {
		l.needCredit(0) // it has had its turn
	}
	l.needCredit(need)
	l.recountClaim()
	return out.admitted > before
}

// mayClaim reports whether the lane may take enough of the peer's pool to send up to
// end. backlog says that it has more than its reserve unread already.
func (l *lane) mayClaim(end uint64, backlog bool) bool {
	m, peer := l.mux, &l.mux.link.Peer
	claim := peer.overReserve(end - l.out.read)
	if claim == 0 {
		return true
	}
	total := m.claimedOut - l.out.claimed + claim
	keep := margin(peer.pool(), claim)
	if backlog {
		keep = share(peer.pool(), claim)
	}
	if total+keep > peer.pool() {
		return false
	}
	if m.busy == nil || m.busy.needy.empty() {
		return true
	}
	first := m.survey().firstNeedy
	if first == nil || first == l || l.priority > first.priority || total+first.wait.need <= peer.pool() {
		return true
	}
	m.reviewSoon()
	return false
}

// needCredit keeps the lane in line for this much of the peer's pool, or takes it out for 0.
func (l *lane) needCredit(need uint64) {
	if l.wait == nil && need == 0 || l.waiting().need == need {
		return
	}
	c, w := l.mux.contention(), l.wait
	if need == 0 {
		c.needy.remove(l.id)
	} else if w.need == 0 {
		c.needy.add(l.id)
		w.needTurn = c.nextTurn()
	}
	w.need = need
	c.surveyed = false
}

// wakeStarved lets the lanes that wait for the peer's pool try again.
func (m *Mux) wakeStarved() {
	if m.busy == nil {
		return
	}
	for id := range m.busy.starved.all() {
		m.busy.starved.remove(id)
		m.activate(m.lane(id))
	}
}

// recountClaim brings the lane's share of the peer's pool up to date.
func (l *lane) recountClaim() {
	m, out := l.mux, &l.out
	m.claimedOut -= out.claimed
	out.claimed = m.link.Peer.overReserve(out.admitted - out.read)
	m.claimedOut += out.claimed
}

func (l *lane) receiveCredit(read, window uint64) error {
	m, out := l.mux, &l.out
	if read > out.next-out.origin {
		return fmt.Errorf("%w: the peer has read more than we sent on channel %d", ErrViolation, l.id)
	}
	out.read = max(out.read, out.origin+read)
	out.limit = max(out.limit, out.origin+read+window)
	l.recountClaim()
	m.activate(l)
	m.wakeStarved()
	return nil
}

// window returns how many unread bytes the lane invites.
func (l *lane) window() uint64 {
	if l.mux.squeezed {
		return min(l.mux.limits.reserve(), l.in.credit.Window())
	}
	return l.in.credit.Window()
}

// creditRunsLow reports whether enough has been read to tell the peer at once.
func (l *lane) creditRunsLow() bool {
	m := l.mux
	unstated := l.in.stream.head - l.in.told
	if m.claimedIn > m.limits.pool()/2 && unstated >= m.limits.reserve()/2 {
		return true // the peer may be down to its reserves
	}
	return unstated >= min(l.window(), l.in.limit-min(l.in.limit, l.in.told))/4
}

// grantCredit owes the peer the credit of the lanes that have been read from:
// at once if it runs low, and otherwise after the ACK delay.
func (m *Mux) grantCredit() {
	due := m.now >= m.creditAt
	for id := range m.freed.all() {
		l := m.lane(id)
		if !due && !l.creditRunsLow() {
			continue
		}
		m.freed.remove(id)
		in := &l.in
		in.credit.Consumed(m.now, in.stream.head-min(in.stream.head, in.origin), m.path.RTT)
		in.told = in.stream.head
		l.shrinkClaim()
		in.limit = max(in.limit, in.told+l.window())
		// In v1 each ACK states the window, so only a shut one needs an update.
		if m.link.Extended || l.v1 != nil && l.v1.shut {
			m.owe(l, true)
		}
	}
	if m.freed.empty() {
		m.creditAt = reliability.Never
	} else if m.creditAt == reliability.Never {
		m.creditAt = m.now + m.ackDelay
	}
}

func (m *Mux) owe(l *lane, prompt bool) {
	m.owing.add(l.id)
	m.prompt = m.prompt || prompt
}

// creditSize is the most that a credit item takes.
const creditSize = 2 + 9 + 5

func (m *Mux) writeCredits(number uint64, w *itemWriter) {
	for id := range m.owing.all() {
		if w.room(id) < creditSize {
			return
		}
		in := &m.lane(id).in
		read := max(in.told, in.origin)
		w.use(id)
		w.b = (&wire.Item{Kind: wire.ItemCredit, Value: read - in.origin, Window: in.limit - read}).Append(w.b)
		m.sent.push(record{number: number, channel: id})
		m.owing.remove(id)
	}
	m.prompt = false
}
