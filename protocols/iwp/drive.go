package iwp

import (
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/protocols/iwp/internal/session"
)

// connDriver is a Conn as package drive sees it: a [drive.Core] and a [drive.Receiver].
type connDriver Conn

func (d *connDriver) Pump() *drive.Pump       { return &d.pump }
func (d *connDriver) Deadline() time.Duration { return d.session.Deadline() }
func (d *connDriver) Wake()                   { (*Conn)(d).wake() }

func (d *connDriver) Receive(now time.Duration, datagram *batchio.Message) {
	d.endpoint.note(datagram.Addr, d.session.Receive(now, addressOf(datagram), datagram.Data))
}

func addressOf(m *batchio.Message) session.Address {
	return session.Address{Remote: m.Addr, Local: m.Local}
}

func (d *connDriver) Pull(now time.Duration, out *batchio.Batch) (more bool) {
	c := (*Conn)(d)
	c.session.NoteSendResult(c.pump.Err())
	more = c.session.Pull(now, out)
	if c.session.Err() == nil {
		return more
	}
	c.wake()
	if !more && out.Len() == 0 { // the Writer has the last acknowledgements
		c.pump.Stop()
		c.endpoint.conns.Delete(c.flow)
		if c.ownsSocket {
			_ = c.endpoint.socket.Close() // it first sends what is queued, and nothing could be done about a failure
		}
		close(c.released)
	}
	return true
}

// wake wakes the first call of each queue that may go on. Each passes that on to the next.
func (c *Conn) wake() {
	if c.session.Err() != nil {
		c.pump.Expedite() // the end does not wait for a socket that is behind
	}
	if c.session.Readable() || c.session.Err() != nil {
		c.readable.WakeFirst()
	}
	c.writable.WakeFirst()
	c.changed.Wake()
	if r := c.requests; r != nil {
		r.flushed.WakeFirst()
		r.rotated.WakeFirst()
		r.negotiated.WakeFirst()
		r.routes.WakeFirst()
	}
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
