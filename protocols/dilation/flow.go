package dilation

// The only backpressure in "Flow Control" is to stop reading from TCP. That also blocks ACKs
// and PONGs, so two busy sides would deadlock. We therefore first withhold ACKs, which stops
// a sender that has a window like ours while the connection stays open. We stop reading only
// for a sender that has no window.

func (w *Wormhole) readerBehind() bool { return w.unread > w.cfg.Window/2 }

// mayAck reports whether an ACK should be sent now. It stops withholding ACKs once the peer
// has sent more than a window like ours allows: withholding would not stop that peer, and it
// would have to keep all that it has sent.
func (w *Wormhole) mayAck() bool {
	return w.inbox.AckDue() && (!w.readerBehind() || w.shuttingDown || w.stalled || w.sinceAck > 4*w.cfg.Window)
}

func (w *Wormhole) full() bool { return w.unread >= 2*w.cfg.Window }

func (w *Wormhole) mayWrite() bool { return w.outbox.Size() < w.cfg.Window }

// mayExceedWindow reports whether a reply may be queued although the window is full. While
// we withhold ACKs, the application may read no more until its reply is written, and the
// same may hold at the peer, which would be a deadlock. New data stops at one window, so one
// more window and its records' overhead is enough.
func (w *Wormhole) mayExceedWindow() bool {
	return w.readerBehind() && w.outbox.Size() < 3*w.cfg.Window
}

// flooded reports whether the peer has left too many of our CLOSE replies unacknowledged.
// They are queued without regard to the window, so they need this bound.
func (w *Wormhole) flooded() bool { return w.outbox.Size() > 3*w.cfg.Window+w.cfg.Window/2 }

// pauseWhileFull stops reading while the receive buffer is full. It ends the connection if
// the pause outlasts the deadline that expectPing has set.
func (w *Wormhole) pauseWhileFull(c *connection) {
	for w.full() && !c.skipping && c.ctx.Err() == nil {
		c.paused = true
		if err := c.room.Wait(c.ctx, &w.mu); err != nil && c.ctx.Err() == nil {
			w.stalled = true
			c.cancel(errStalled)
		}
	}
	c.paused = false
}

// skipToAcks ends a pause for Shutdown, whose ACKs lie behind data that nobody reads.
// That data is dropped and not acknowledged, so the peer keeps it.
func (w *Wormhole) skipToAcks() {
	if c := w.current(); c != nil && c.paused && w.full() {
		c.skipping = true
		c.room.Wake()
	}
}

// arrived notes that n more bytes wait for the application.
func (w *Wormhole) arrived(n int) {
	wasBehind := w.readerBehind()
	w.unread += n
	if w.readerBehind() && !wasBehind {
		w.replyWriters.WakeFirst()
	}
}

// consumed notes that n received bytes have been read or dropped.
func (w *Wormhole) consumed(n int) {
	wasHeld := !w.mayAck()
	w.unread -= n
	w.totalConsumed += uint64(n)
	c := w.current()
	if c == nil {
		return
	}
	if c.skipping && !w.readerBehind() {
		c.cancel(errSkipped)
	}
	if !w.full() {
		c.room.Wake()
	}
	if wasHeld && w.mayAck() {
		c.due.Wake()
	}
}

// acknowledged wakes the first of each kind of caller that waits for an ACK.
func (w *Wormhole) acknowledged() {
	w.writers.WakeFirst()
	w.replyWriters.WakeFirst()
	w.flushers.WakeFirst()
	if w.shuttingDown {
		w.changed.Wake()
		w.wakeSender()
	}
}
