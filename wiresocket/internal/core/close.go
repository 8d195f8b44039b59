package core

import (
	"fmt"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/wire"
)

// A pendingClose is what a connection that has ended still has to tell its peer.
type pendingClose struct {
	close    wire.Close
	next     time.Duration
	sentAt   time.Duration
	rounds   int  // left, each followed by a wait for the answer
	sends    int  // so far
	graceful bool // it goes through the server's pacer
	reserved bool // next is a slot of that pacer
}

const (
	closeCopies = 3 // sent together, when no answer is awaited
	closeRounds = 5
	// maxCloseSends bounds the rounds, which go on while they reach other clients.
	maxCloseSends = 16
	closeWait     = 500 * time.Millisecond // at most, in one round
)

// Close ends the connection for the application, giving up what is not
// acknowledged. With linger it repeats that to the peer until it is answered.
func (c *Conn) Close(now time.Duration, reason Reason, linger bool) {
	wasOpen := c.state == open
	c.end(now, channel.ErrClosed, reason.wire())
	if c.state != closing {
		return
	}
	p := c.pendingClose
	*p = pendingClose{close: p.close, next: now, graceful: linger && wasOpen}
	if p.graceful && c.extended && !c.status.Interrupted {
		p.rounds = closeRounds
	}
}

// Discard frees what a connection that has ended still holds.
func (c *Conn) Discard(now time.Duration) {
	c.Mux.Discard()
	c.account(now)
}

// Fail ends the connection with err, and tells the peer its cause.
func (c *Conn) Fail(now time.Duration, err error) { c.end(now, err, closeFor(err)) }

func (c *Conn) end(now time.Duration, err error, reason wire.Close) {
	if c.err != nil {
		return
	}
	if c.keys.current == nil || c.state == attaching && (!c.extended || !c.member.responded) {
		c.finish(now, err)
		return
	}
	c.stop(err)
	c.state = closing
	c.pendingClose = &pendingClose{close: reason, next: now}
	if c.member != nil {
		c.member.server.recordClose(now, c, reason)
	}
}

// stop ends the application's use of the connection.
func (c *Conn) stop(err error) {
	if c.err == nil {
		c.err = err
		c.Mux.Close(err)
		c.fragments.reset()
		c.drain = nil
		if c.member != nil {
			c.member.server.stopRekeying(c)
		}
	}
	if c.client != nil {
		c.client.cancel(c.endpoint)
	}
}

// finish ends the connection without a word.
func (c *Conn) finish(now time.Duration, err error) {
	c.stop(err)
	if c.member == nil || !c.member.closeRecorded || !c.member.server.awaitAnswer(now, c) {
		c.unlink()
	}
	c.state = closed
	if c.member != nil {
		c.account(now)
		c.member.server.remove(c)
	}
}

func (c *Conn) closedByPeer(now time.Duration, reason *wire.Close) {
	err := c.cfg.errorFor(reason)
	if reason.Cause == wire.CauseTimeout || !c.extended && c.sendFailed { // v1 gives no cause
		err = c.WithSendError(err)
	}
	switch {
	case c.state == closing: // an answer, or as good as one
		if c.member != nil {
			c.member.server.forgetClose(c)
			if c.pendingClose.sends > 1 {
				c.member.server.closePacer.repeatAnswered(now)
			}
		}
		c.finish(now, err)
	case c.client != nil && c.persistent && (reason.Redial || reason.Cause == wire.CauseUnknownName):
		c.answerClose()
		if c.refusedAgain() {
			c.Mux.Rejoin()
			c.interrupt()
			c.redial(now)
		} else {
			c.reset(now, err)
		}
	case c.extended && reason.Cause != wire.CauseAnswer:
		c.stop(err)
		c.state = closing
		c.pendingClose = &pendingClose{close: wire.Close{Cause: wire.CauseAnswer}, next: now}
	default:
		c.finish(now, err)
	}
}

// reset makes a persistent client start afresh (§11.7).
func (c *Conn) reset(now time.Duration, cause error) {
	c.Mux.Reset(fmt.Errorf("%w: %w", ErrReset, cause))
	c.interrupt()
	c.status.Resets++
	c.redial(now)
}

// refusedAgain reports whether a close turns away a client that is dialling again after
// a reset, and that has sent and received nothing since. Its application has lost nothing more.
func (c *Conn) refusedAgain() bool {
	return c.extended && c.status.Resets > 0 && !c.client.known && c.Mux.Flushed() && c.Mux.Stats().EventsSent == c.client.eventsSent
}

// answerClose seals the answer at once, as the keys are about to be dropped.
func (c *Conn) answerClose() {
	if !c.extended {
		return
	}
	answer := wire.Close{Cause: wire.CauseAnswer}
	packet := make([]byte, wire.HeaderSize+1, 64)
	packet = (&wire.Item{Kind: wire.ItemClose, Data: answer.Append(nil)}).Append(packet)
	packet, err := c.keys.current.Seal(packet[:cap(packet)], wire.TypeData, len(packet)-wire.HeaderSize)
	if err != nil {
		return // the server stops repeating its close by itself
	}
	c.client.answer = &batchio.Message{Data: packet, Addr: c.route.addr}
}

func (cl *client) sendAnswer(out *Output) {
	if m := cl.answer; m != nil {
		out.Add(copy(out.Next(len(m.Data)), m.Data), m.Addr, m.Local)
		cl.answer = nil
	}
}

// receiveLateAnswer takes in a packet for a connection that has finished, and that keeps
// its keys only to hear whether its close arrived.
func (c *Conn) receiveLateAnswer(in *Input, a *arrival) {
	var err error
	in.items, err = wire.ParseItems(in.items[:0], a.Plaintext)
	isClose := func(it wire.Item) bool { return it.Kind == wire.ItemClose }
	if err != nil || a.Type != wire.TypeData || !slices.ContainsFunc(in.items, isClose) {
		c.endpoint.count(UnknownSession)
		return
	}
	c.member.server.forgetClose(c)
	c.unlink()
}

func (c *Conn) sendPendingClose(now time.Duration, out *Output) {
	f := c.pendingClose
	if now >= f.next && f.graceful && !f.reserved && c.member != nil {
		f.next = c.member.server.closePacer.reserve(now)
		f.reserved = true
	}
	if now < f.next {
		return
	}
	if f.rounds > 1 {
		// While repeats get through to other clients, ours may have been lost to congestion.
		congested := c.member != nil && f.sends > 0 && f.sends < maxCloseSends && c.member.server.closePacer.repairedSince(f.sentAt)
		if !congested {
			f.rounds--
		}
		f.next = now + c.jitter(min(c.path.PTO()<<min(f.sends, 4), closeWait))
		f.sentAt = now
		f.sends++
		f.reserved = false
		c.sendClose(now, out, &f.close)
		return
	}
	switch {
	case !c.extended:
		c.sendDisconnect(now, out)
	case f.close.Cause == wire.CauseAnswer:
		c.sendClose(now, out, &f.close)
	default:
		for range closeCopies {
			c.sendClose(now, out, &f.close)
		}
	}
	c.finish(now, c.err)
}

// sendClose sends a close, with an ACK so that the peer knows what was delivered.
func (c *Conn) sendClose(now time.Duration, out *Output, reason *wire.Close) {
	room := c.packetRoom(out)
	if room == nil {
		return
	}
	out.control = out.control[:0]
	if c.attachPending() && c.route.proven() {
		out.control = append(out.control, c.client.attach...)
	}
	const fixed = 1 + 3 + 5 + 10 + 1 // the channel byte, and a close without its text
	short := *reason
	short.Text = cutText(short.Text, (len(room)-len(out.control)-fixed)*3/4)
	out.control = (&wire.Item{Kind: wire.ItemClose, Data: short.Append(nil)}).Append(out.control)
	c.writeAck(now, out, len(room)-1)
	c.seal(now, out, wire.TypeData, len(append(append(room[:0], 0), out.control...)))
}

// cutText returns at most n bytes of text, and splits no UTF-8 sequence.
func cutText(text []byte, n int) []byte {
	if len(text) <= n {
		return text
	}
	for least := max(0, n-utf8.UTFMax+1); n > least && !utf8.RuneStart(text[n]); {
		n--
	}
	return text[:max(0, n)]
}

// sendDisconnect ends a v1 session (§4.5). Neither the last ACKs nor the
// Disconnect will be asked for again, so each goes several times.
func (c *Conn) sendDisconnect(now time.Duration, out *Output) {
	for range closeCopies - 1 {
		c.Mux.RepeatAcks()
		c.sendAcks(now, out, true)
	}
	for range closeCopies {
		if c.packetRoom(out) != nil {
			c.seal(now, out, wire.TypeDisconnect, 0)
		}
	}
}
