package reliability

import "time"

// SendProbe sends one packet with the room of size bytes on the wire, whatever the packet size,
// the window and the pacer are. Call it after Send, so that it follows the batch.
//
// The packet has [Builder.WantsPing] set, and holds [ClassControl] only. A source behind the one
// that writes the ping should pad it, track it and set [SendOptions.SizeProbe]. It is charged
// to the window and the pacer like any other.
func (e *Engine) SendProbe(now time.Duration, sink Sink, size int) {
	number, plaintext := sink.Begin(size)
	if plaintext == nil {
		return
	}
	b := builders.Get().(*Builder)
	b.Reset(number, plaintext, ClassControl)
	b.WantsPing = true
	b.fill(now, &e.packetizer)
	if b.worthSending() {
		e.commit(now, sink, b, new(batch))
	} else {
		e.packetizer.cancel(number)
	}
	b.packet = nil
	builders.Put(b)
}

// marksProbes reports whether size probes may carry an ECN mark. They take no part in a test of
// ECN, since their loss would have two causes. Afterwards a marking queue would drop them unmarked.
func (p *Path) marksProbes() bool { return p.ecn != nil && p.ecn.state == ecnCapable }
