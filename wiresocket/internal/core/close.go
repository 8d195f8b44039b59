package core

import (
	"fmt"
	"time"
	"unicode/utf8"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/wire"
)

// A farewell is what a connection that has ended still has to tell its peer.
type farewell struct {
	close  wire.Close
	next   time.Duration
	rounds int // left, each followed by a wait for the answer
}

const (
	farewellCopies = 3 // sent together, when no answer is awaited
	farewellRounds = 5
	farewellWait   = 500 * time.Millisecond // at most, in one round
)

// Close ends the connection for the application, giving up what is not
// acknowledged. With linger it repeats that to the peer until it is answered.
func (c *Conn) Close(now time.Duration, reason Reason, linger bool) {
	linger = linger && c.state == open && c.extended && !c.status.Interrupted
	c.end(now, channel.ErrClosed, wire.Close{Code: reason.Code, Text: []byte(reason.Text), Redial: reason.Redial})
	if c.state == closing {
		if c.farewell.next, c.farewell.rounds = now, 0; linger {
			c.farewell.rounds = farewellRounds
		}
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
	if c.keys.current == nil || c.state == attaching && !c.keys.current.confirmed {
		c.finish(now, err)
		return
	}
	c.stop(err)
	c.state, c.farewell = closing, &farewell{close: reason, next: now}
	if c.member != nil {
		c.member.server.bury(now, c, reason)
	}
}

// stop ends the application's use of the connection.
func (c *Conn) stop(err error) {
	if c.err == nil {
		c.err = err
		c.Mux.Close(err)
		c.fragments.reset()
	}
	if c.client != nil {
		c.client.cancel(c.endpoint)
	}
}

// finish ends the connection without a word.
func (c *Conn) finish(now time.Duration, err error) {
	c.stop(err)
	c.unlink()
	if c.state = closed; c.member != nil {
		c.account(now)
		c.member.server.remove(c)
	}
}

func (c *Conn) closedByPeer(now time.Duration, reason *wire.Close) {
	err := errorFor(reason)
	if reason.Cause == wire.CauseTimeout || !c.extended && c.sendFailed { // v1 gives no cause
		err = c.WithSendError(err)
	}
	switch {
	case c.state == closing: // an answer, or as good as one
		if c.member != nil {
			c.member.server.unbury(c)
		}
		c.finish(now, err)
	case c.client != nil && c.persistent && (reason.Redial || reason.Cause == wire.CauseUnknownName):
		c.reset(now, err)
	case c.extended && reason.Cause != wire.CauseAnswer:
		c.stop(err)
		c.state, c.farewell = closing, &farewell{close: wire.Close{Cause: wire.CauseAnswer}, next: now}
	default:
		c.finish(now, err)
	}
}

// reset makes a persistent client start afresh (§11.7).
func (c *Conn) reset(now time.Duration, cause error) {
	c.Mux.Reset(fmt.Errorf("%w: %w", ErrReset, cause))
	c.interrupt()
	c.redial(now)
}

func (c *Conn) sayFarewell(now time.Duration, out *Output) {
	f := c.farewell
	if now < f.next {
		return
	}
	if f.rounds > 1 {
		f.rounds--
		f.next = now + min(c.path.PTO(), farewellWait)
		c.sendClose(now, out, &f.close)
		return
	}
	switch {
	case !c.extended:
		c.sendDisconnect(now, out)
	case f.close.Cause == wire.CauseAnswer:
		c.sendClose(now, out, &f.close)
	default:
		for range farewellCopies {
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
	for range farewellCopies - 1 {
		c.Mux.RepeatAcks()
		c.sendAcks(now, out, true)
	}
	for range farewellCopies {
		if c.packetRoom(out) != nil {
			c.seal(now, out, wire.TypeDisconnect, 0)
		}
	}
}
