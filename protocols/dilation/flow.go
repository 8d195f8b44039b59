package dilation

// "Flow Control" has one brake: stop reading from TCP. But that also shuts out
// ACKs and PONGs, so two busy sides would wait for each other for ever. We brake
// first by holding back ACKs, which stops a sender with a window like ours while
// the connection stays open, and keep TCP's brake for senders without one.

func (w *Wormhole) behind() bool { return w.unread > w.cfg.Window/2 }

func (w *Wormhole) mayAck() bool { return w.inbox.AckDue() && (!w.behind() || w.leaving) }

func (w *Wormhole) full() bool { return w.unread >= 2*w.cfg.Window }

func (w *Wormhole) mayWrite() bool { return w.outbox.Size() < w.cfg.Window }

// mayWrite lets answers overdraw the window while we hold back ACKs: the reading
// that would free those may wait for this writing, and the same at the peer. New
// data stops at one window, so one more, and what its records cost, lets us catch up.
func (s *Subchannel) mayWrite() bool {
	w := s.w
	return w.mayWrite() || s.surplus > 0 && w.behind() && w.outbox.Size() < 3*w.cfg.Window
}

// flooded reports that the CLOSEs which the peer provokes, and which cannot wait
// for the window, go unacknowledged.
func (w *Wormhole) flooded() bool { return w.outbox.Size() > 3*w.cfg.Window+w.cfg.Window/2 }

func (w *Wormhole) pauseWhileFull(c *connection) {
	for w.full() && c.ctx.Err() == nil {
		c.paused = true
		_ = c.room.Wait(c.ctx, &w.mu) // the loop checks ctx
	}
	c.paused = false
}

// arrived notes that n more bytes wait for the application.
func (w *Wormhole) arrived(n int) {
	wasBehind := w.behind()
	if w.unread += n; w.behind() && !wasBehind {
		w.wakeWriters()
	}
}

// consumed notes that n received bytes have been read or dropped.
func (w *Wormhole) consumed(n int) {
	wasHeld := !w.mayAck()
	w.unread -= n
	if c := w.current(); c != nil {
		c.room.Wake()
		if wasHeld && w.mayAck() {
			c.due.Wake()
		}
	}
}

func (w *Wormhole) wakeWriters() {
	w.changed.Wake()
	for s := range w.blocked {
		s.writable.Wake()
	}
	clear(w.blocked)
	if w.leaving {
		w.wakeSender()
	}
}
