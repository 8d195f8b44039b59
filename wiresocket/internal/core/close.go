package core

import (
	"time"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/wire"
)

// Shutdown closes the connection once nothing is queued or unacknowledged, and repeats
// the close until the peer answers. With discardUnread, the application gives up the
// events that it has not read, so that those cannot hold up the peer.
func (c *Conn) Shutdown(now time.Duration, reason Reason, discardUnread bool) {
	if c.err != nil {
		return
	}
	if c.closer == nil {
		c.closer = &closer{close: reason.wire(), next: Never, draining: true}
	}
	if discardUnread && !c.closer.discarding && c.closer.next == Never {
		c.closer.watchDrain(now, c)
	}
}

// Close ends the connection for the application, giving up what is not
// acknowledged. With linger it repeats that to the peer until it is answered.
func (c *Conn) Close(now time.Duration, reason Reason, linger bool) {
	c.close(now, reason.wire(), linger)
}

func (c *Conn) close(now time.Duration, reason wire.Close, linger bool) {
	graceful := linger && c.state == open
	c.end(now, channel.ErrClosed, reason)
	if c.state != closing {
		return
	}
	*c.closer = closer{close: c.closer.close, next: now, paced: graceful}
	if graceful && !c.liveness.status.Interrupted {
		c.closer.rounds = closeRounds
	}
}

// Discard frees what a connection that has ended still holds.
func (c *Conn) Discard(now time.Duration) {
	c.Channels.Memory().Discard()
	c.memory.update(now, c)
}

// Fail ends the connection with err, and tells the peer its cause.
func (c *Conn) Fail(now time.Duration, err error) { c.end(now, err, closeFor(err)) }

// end ends the connection with err, and tells the peer reason if it can.
func (c *Conn) end(now time.Duration, err error, reason wire.Close) {
	if c.err != nil {
		return
	}
	if c.link.keys.Current() == nil || c.state == attaching && !c.member.response.sent {
		c.finish(now, err)
		return
	}
	c.beginClosing(now, err, reason)
	if c.member != nil {
		c.member.server.recordClose(now, c, reason)
	}
}

func (c *Conn) beginClosing(now time.Duration, err error, reason wire.Close) {
	c.stop(err)
	c.state = closing
	c.closer = &closer{close: reason, next: now}
}

// stop ends the application's use of the connection.
func (c *Conn) stop(err error) {
	if c.err == nil {
		c.err = err
		c.Channels.Close(err)
		c.engine.Packetizer().Clear()
		c.fragments.reset()
		if r := c.repairer(); r != nil {
			r.release()
		}
		if c.member != nil {
			c.member.server.stopRekeying(c)
			c.releaseAdmission()
		}
	}
	if c.client != nil {
		c.client.stopDialling()
	}
}

// finish ends the connection without sending anything more.
func (c *Conn) finish(now time.Duration, err error) {
	c.stop(err)
	if c.member != nil && c.connected && c.state != closed {
		c.member.server.totals.add(c)
	}
	if c.member == nil || !c.member.closeRecorded || !c.member.server.awaitAnswer(now, c) {
		c.unlink()
	}
	c.state = closed
	c.closer = nil
	if c.member != nil {
		c.memory.update(now, c)
		c.member.server.remove(c)
	}
}

// lose deals with a peer that is gone: a persistent client starts afresh, and any other end fails.
func (c *Conn) lose(now time.Duration, err error) {
	if c.client != nil && c.persistent {
		c.client.reset(now, err)
	} else {
		c.Fail(now, err)
	}
}
