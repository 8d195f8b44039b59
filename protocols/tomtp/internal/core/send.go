package core

import (
	"sync"
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/protocols/tomtp/codec"
	"github.com/wiresocket-go/stack/reliability"
)

// Pull runs the timers that are due and adds what may be sent to out. It reports
// whether it stopped for lack of room there.
func (c *Conn) Pull(now time.Duration, out *batchio.Batch) (more bool) {
	if c.state == handshaking {
		return c.pullHandshake(now, out)
	}
	if c.state == open {
		c.expire(now)
	}
	if c.state == open {
		c.queueCredits()
		more = c.send(now, out)
	}
	if c.state == closing || c.state == draining { // sending may have used up the keys
		c.expireClose(now)
		more = c.closeOwed && c.send(now, out)
	}
	return more
}

func (c *Conn) expire(now time.Duration) {
	if now >= c.heardAt+idleTimeout {
		c.Kill(c.WithSendError(ErrTimeout))
		return
	}
	if now >= c.sentAt+keepalive {
		c.owed = true
		c.trim()
	}
	if now >= c.forgetAt {
		c.session.ForgetOldKey()
		c.forgetAt = never
	}
	c.repeatConfirmation(now)
}

// trim frees the queues that the last burst has left on an idle connection.
func (c *Conn) trim() {
	c.engine.Packetizer().Trim()
	c.lost.trim()
	c.pending.trim()
	for _, s := range c.streams {
		s.out.segments.trim()
		s.out.data.trim()
		s.in.data.trim()
	}
}

// send runs the engine until it has nothing more to send, and reports whether out filled up first.
func (c *Conn) send(now time.Duration, out *batchio.Batch) (full bool) {
	s := sinks.Get().(*sink)
	s.conn = c
	s.now = now
	s.out = out
	s.full = false
	for more := true; more && !s.full; {
		more = c.engine.Send(now, s)
	}
	full = s.full
	s.conn = nil
	s.out = nil
	sinks.Put(s)
	return full
}

// sink is the [reliability.Sink] of one Pull. It seals payloads as DATA packets, and
// adds them to a batch.
type sink struct {
	conn      *Conn
	now       time.Duration
	out       *batchio.Batch
	full      bool
	plaintext [codec.PacketSize]byte
}

var sinks = sync.Pool{New: func() any { return new(sink) }}

// Begin numbers packets by their rank, which goes on ascending after a rollover.
func (s *sink) Begin(int) (number uint64, plaintext []byte) {
	c := s.conn
	if s.out.Next(2*codec.PacketSize) == nil { // a DATA_0 may go first
		s.full = true
		return 0, nil
	}
	if !c.stats.RolledOver && c.sn >= c.cfg.RolloverAfter {
		s.rollOver()
	}
	if c.stats.RolledOver && c.sn >= c.cfg.CloseAfter && c.state == open {
		c.close(s.now, ErrKeysExhausted) // there is no third key
		return 0, nil
	}
	return rank(c.stats.RolledOver, c.sn+1), s.plaintext[:codec.Data.MaxPayload()]
}

// rollOver changes to the second key. Its DATA_0 is empty, so that losing it costs nothing.
func (s *sink) rollOver() {
	c := s.conn
	c.stats.RolledOver = true
	c.sn = 0
	empty := codec.Payload{From: c.role}
	s.seal(codec.Data0, must(empty.Append(s.plaintext[:0])))
}

// Commit takes the payload's CLOSE field as the type in o.
func (s *sink) Commit(n int, o reliability.SendOptions) (wireSize int) {
	c := s.conn
	c.sn++
	packet := s.seal(codec.Data, s.plaintext[:n])
	switch {
	case o.Data:
		c.batchHasData = true
		c.copySegment(s.now, s.out, packet)
	case codec.Close(o.Type) == codec.CloseConn:
		c.copyToPrevious(s.now, s.out, packet)
	}
	return len(packet)
}

func (s *sink) seal(t codec.Type, payload []byte) []byte {
	c := s.conn
	packet := codec.Packet{Type: t, Rolled: c.stats.RolledOver, SN: c.sn, Payload: payload}
	sealed := must(c.session.Seal(s.out.Next(codec.PacketSize), packet))
	if s.out.Len() == 0 {
		c.batchHasData = false
	}
	to := c.route.Address()
	s.out.Add(len(sealed), to.Remote, to.Local)
	c.sentAt = s.now
	c.stats.PacketsSent++
	return sealed
}

// NoteSendResult takes the socket's error, or nil, for the last batch that Pull filled.
func (c *Conn) NoteSendResult(err error) { c.sendErrors.Note(err, c.batchHasData) }

// WithSendError adds to cause the error that keeps our packets from leaving, if any does.
func (c *Conn) WithSendError(cause error) error { return c.sendErrors.Explain(cause, c.held > 0) }
