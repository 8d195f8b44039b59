package core

import (
	"time"
	"unicode/utf8"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/wire"
)

const (
	// drainStall is how long a graceful close must stand still before it drops unread events.
	drainStall = 2 * time.Second

	closeCopies = 3 // sent together, when no answer is awaited
	closeRounds = 5
	// maxCloseSends bounds the rounds, which go on while they reach other clients.
	maxCloseSends = 16
	closeWait     = 500 * time.Millisecond // at most, in one round
)

// A closer takes a connection through its close. A graceful close first drains: it waits
// for the peer to acknowledge all that is queued. Then the close is sent, and repeated
// until it is answered. A nil closer has nothing to do.
type closer struct {
	close wire.Close
	next  time.Duration // of the next check of the drain, or the next send

	// The peer may be waiting for us to read before it reads in its turn. If the
	// application has given up the unread events, they are dropped when neither
	// direction has moved between two checks.
	draining   bool
	discarding bool
	progress   uint64

	sentAt   time.Duration
	rounds   int  // left, each followed by a wait for the answer
	sends    int  // so far
	paced    bool // it goes through the server's pacer
	reserved bool // next is a slot of that pacer
}

func (cl *closer) deadline() time.Duration {
	if cl == nil {
		return Never
	}
	return cl.next
}

// watchDrain sets the next check, and reports whether anything has moved since the last.
func (cl *closer) watchDrain(now time.Duration, c *Conn) (moved bool) {
	stats := c.Channels.Stats()
	progress := stats.ProgressMark + stats.EventsReceived + stats.BytesRead
	moved = progress != cl.progress
	cl.progress = progress
	cl.next = now + drainStall + c.pto()
	return moved
}

func (cl *closer) runDrain(now time.Duration, c *Conn) {
	if cl == nil || !cl.draining {
		return
	}
	if c.Channels.Ready(channel.Flushed) {
		c.close(now, cl.close, true)
		return
	}
	if now < cl.next {
		return
	}
	awaitsPeer := c.liveness.status.Interrupted || c.engine.Path().InFlight() > 0 && c.liveness.unansweredAt != Never
	if cl.watchDrain(now, c) || awaitsPeer || !mayBlockPeer(c) {
		return
	}
	cl.discarding = true
	cl.next = Never
	c.Channels.Memory().Discard()
}

// mayBlockPeer reports whether enough is unread to have used up the peer's credit.
func mayBlockPeer(c *Conn) bool {
	unread, _ := c.Channels.Memory().Backlog()
	limits := &c.cfg.Limits
	return unread >= int64(min(limits.FirstCredit/2, limits.Buffer/8)) || unread > 0 && c.memory.Pressure() != channel.PressureNone
}

// sendClose sends the close if it is due, and finishes the connection after the last.
func (cl *closer) sendClose(now time.Duration, c *Conn) {
	if now >= cl.next && cl.paced && !cl.reserved && c.member != nil {
		cl.next = c.member.server.closePacer.reserve(now, c.member.closeSlots)
		cl.reserved = true
	}
	if now < cl.next {
		return
	}
	answerable := c.profile.sendClose(now, &cl.close)
	if answerable && cl.rounds > 1 {
		cl.planRepeat(now, c)
		return
	}
	if answerable && cl.close.Cause != wire.CauseAnswer {
		for range closeCopies - 1 {
			c.profile.sendClose(now, &cl.close)
		}
	}
	c.finish(now, c.err)
}

func (cl *closer) planRepeat(now time.Duration, c *Conn) {
	// While repeats get through to other clients, ours may have been lost to congestion.
	congested := c.member != nil && cl.sends > 0 && cl.sends < maxCloseSends && c.member.server.closePacer.repairedSince(cl.sentAt)
	if !congested {
		cl.rounds--
	}
	cl.next = now + c.endpoint.jitter(min(c.pto()<<min(cl.sends, 4), closeWait))
	cl.sentAt = now
	cl.sends++
	cl.reserved = false
}

// answered finishes a connection whose peer has answered its close, or has closed too.
func (cl *closer) answered(now time.Duration, c *Conn) {
	if c.member != nil {
		c.member.server.forgetClose(c)
		if cl.sends > 1 {
			c.member.server.closePacer.repeatAnswered(now)
		}
	}
	c.finish(now, c.err)
}

// cutText returns at most n bytes of text, and splits no UTF-8 sequence.
func cutText(text []byte, n int) []byte {
	if len(text) <= n {
		return text
	}
	least := max(0, n-utf8.UTFMax+1)
	for n > least && !utf8.RuneStart(text[n]) {
		n--
	}
	return text[:max(0, n)]
}
