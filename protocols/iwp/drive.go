package iwp

import (
	"time"

	"github.com/wiresocket-go/stack/batchio"
)

// connCore is a connection as its pump sees it.
type connCore struct{ *Conn }

func (c connCore) Deadline() time.Duration { return c.session.Deadline() }

func (c connCore) Pull(now time.Duration, out *batchio.Batch) (more bool) {
	c.session.NoteSendResult(c.pump.Err())
	more = c.session.Pull(now, out)
	if c.session.Err() == nil {
		return more
	}
	c.wake()
	if !more && out.Len() == 0 { // the last acknowledgements have left
		c.pump.Stop()
		c.endpoint.detach(c.Conn)
		if c.ownsSocket {
			_ = c.endpoint.socket.Close() // nothing could be done about a failure
		}
		close(c.released)
	}
	return true
}

func (c *Conn) wake() {
	if c.session.Readable() || c.session.Err() != nil {
		c.readable.Wake()
	}
	c.changed.Wake()
}

// receiving is a run of packets for one connection, whose lock is held meanwhile.
type receiving struct {
	conn *Conn
	now  time.Duration
}

func (r *receiving) begin(c *Conn) {
	if r.conn = c; c == nil {
		return
	}
	c.pump.Lock()
	if !c.touched {
		c.touched, c.endpoint.touched = true, append(c.endpoint.touched, c)
	}
	r.now = c.pump.Now()
}

func (r *receiving) finish() {
	if r.conn != nil {
		r.conn.pump.Unlock()
		r.conn = nil
	}
}

// endBatch acts on all that a batch has brought.
func (c *Conn) endBatch() {
	c.pump.Lock()
	defer c.pump.Unlock()
	c.touched = false
	c.wake()
	c.pump.Run()
}

// end ends the session, unless it has ended, without waiting for its last packets.
func (c *Conn) end(why error) {
	c.pump.Lock()
	defer c.pump.Unlock()
	c.endLocked(why)
}

func (c *Conn) endLocked(why error) {
	c.session.End(why)
	c.wake()
	c.pump.RunSoon()
}

// locked returns what get does with c's lock taken.
func locked[T any](c *Conn, get func() T) T {
	c.pump.Lock()
	defer c.pump.Unlock()
	return get()
}

// queued has what a call put into the session sent, and passes its error on.
func (c *Conn) queued(err error) error {
	if err == nil || c.session.Err() != nil {
		c.pump.RunSoon()
	}
	return err
}

// closeGrace is how long the socket may take to accept the last packets.
const closeGrace = time.Second

// awaitRelease waits until connections that have ended have sent their last packets.
func awaitRelease(conns ...*Conn) {
	grace := time.NewTimer(closeGrace)
	defer grace.Stop()
	for _, c := range conns {
		select {
		case <-c.released:
		case <-grace.C:
			return
		}
	}
}
