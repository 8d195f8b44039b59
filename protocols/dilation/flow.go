package dilation

// "Flow Control" has one brake: stop reading from TCP. But that also shuts out
// ACKs and PONGs, so two busy sides would wait for each other for ever. We brake
// first by holding back ACKs, which stops a sender with a window like ours while
// the connection stays open, and keep TCP's brake for senders without one.

func (w *Wormhole) behind() bool { return w.unread > w.cfg.Window/2 }

// mayAck also reports true once the peer has sent more without an ACK than a sender
// like ours could. Waiting would not stop that peer, and it keeps all that it has sent.
func (w *Wormhole) mayAck() bool {
	return w.inbox.AckDue() && (!w.behind() || w.leaving || w.stalled || w.sinceAck > 4*w.cfg.Window)
}

func (w *Wormhole) full() bool { return w.unread >= 2*w.cfg.Window }

func (w *Wormhole) mayWrite() bool { return w.outbox.Size() < w.cfg.Window }

// mayOverdraw lets answers overdraw the window while we hold back ACKs: the reading
// that would free those may wait for this writing, and the same at the peer. New
// data stops at one window, so one more, and what its records cost, lets us catch up.
func (w *Wormhole) mayOverdraw() bool { return w.behind() && w.outbox.Size() < 3*w.cfg.Window }

// flooded reports that the CLOSEs which the peer provokes, and which cannot wait
// for the window, go unacknowledged.
func (w *Wormhole) flooded() bool { return w.outbox.Size() > 3*w.cfg.Window+w.cfg.Window/2 }

// pauseWhileFull ends the connection if the pause outlasts what expectPing allows.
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
	wasBehind := w.behind()
	w.unread += n
	if w.behind() && !wasBehind {
		w.answerers.WakeFirst()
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
	if c.skipping && !w.behind() {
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
	w.answerers.WakeFirst()
	w.flushers.WakeFirst()
	if w.leaving {
		w.changed.Wake()
		w.wakeSender()
	}
}
