package wiresocket

import (
	"context"

	"github.com/wiresocket-go/stack/wiresocket/internal/core"
)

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

func (c *Conn) status() Status { return Status(c.driver.Core.Status()) }

// Status returns whether the connection works.
func (c *Conn) Status() Status {
	c.driver.Lock()
	defer c.driver.Unlock()
	return c.status()
}

// WaitStatus waits until the status differs from last, and returns it. If the
// connection has ended, it returns [Conn.Err] too.
func (c *Conn) WaitStatus(ctx context.Context, last Status) (Status, error) {
	c.driver.Lock()
	defer c.driver.Unlock()
	if err := c.driver.AwaitStatus(ctx, core.Status(last)); err != nil {
		return last, err
	}
	return c.status(), c.driver.Core.Err()
}
