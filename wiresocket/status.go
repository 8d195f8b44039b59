package wiresocket

import "context"

// Status tells whether a connection works, and how often that has changed. It stays
// comparable.
type Status struct {
	// Interrupted says that the peer has stopped answering, or is being dialled
	// again. Events are queued meanwhile.
	Interrupted bool
	// Interruptions counts the times that the peer stopped answering.
	Interruptions uint64
	// Resumes counts the interruptions that ended with nothing lost.
	Resumes uint64
	// Resets counts the times that a persistent connection started afresh, as a
	// new one to its server. With a v1 server, each rekey is one too, though no
	// call fails for it.
	Resets uint64
}

// changes returns a number that differs for each status in a connection's life.
func (s Status) changes() uint64 {
	n := 2 * (s.Interruptions + s.Resumes + s.Resets)
	if !s.Interrupted {
		n++
	}
	return n
}

func (c *Conn) status() Status { return Status(c.core.Status()) }

// Status returns whether the connection works.
func (c *Conn) Status() Status {
	c.core.Lock()
	defer c.core.Unlock()
	return c.status()
}

// WaitStatus waits until the status differs from last, and returns it. If the
// connection has ended, it returns [Conn.Err] too.
func (c *Conn) WaitStatus(ctx context.Context, last Status) (Status, error) {
	c.core.Lock()
	defer c.core.Unlock()
	if err := c.wait(ctx, condition{kind: untilStatus, changes: last.changes()}); err != nil {
		return last, err
	}
	return c.status(), c.core.Err()
}
