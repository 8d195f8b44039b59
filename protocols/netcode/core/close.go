package core

import (
	"net"
	"time"

	"github.com/wiresocket-go/stack/batchio/drive"
)

const (
	// A paced close sends closeBurst packets at once, and then one each closeInterval.
	// It goes faster if the first round, or all the others, would take over closeSpread.
	closeBurst    = 64
	closeInterval = 100 * time.Microsecond
	closeSpread   = 400 * time.Millisecond
)

// closing is the disconnect packets that a closed server owes. They leave in rounds of
// one for each client, so a queue that overflows costs the repeats before the first copies.
type closing struct {
	clients []*link
	sent    int
	paced   bool
	began   time.Duration // when the first packet left
}

func (c *closing) done() bool { return c.sent == len(c.clients)*disconnectCount }

// due returns when the next packet may leave, or [drive.Never] after the last.
func (c *closing) due() time.Duration {
	if c.done() {
		return drive.Never
	}
	if !c.paced {
		return 0
	}
	n, next := len(c.clients), max(c.sent-closeBurst, 0)
	return c.began + spread(min(next, n), n) + spread(max(next-n, 0), n*(disconnectCount-1))
}

// spread returns the time that the first n of all packets take.
func spread(n, all int) time.Duration {
	return time.Duration(n) * min(closeInterval, closeSpread/time.Duration(all))
}

// queue adds the packets that are due to out, and reports whether some did not fit.
func (c *closing) queue(now time.Duration, out *outbox) (more bool) {
	if c.sent == 0 {
		c.began = now
	}
	for ; now >= c.due(); c.sent++ {
		if out.full() {
			return true
		}
		out.send(c.clients[c.sent%len(c.clients)], TypeDisconnect, nil)
	}
	return false
}

// Close disconnects every client and ignores all that arrives later.
func (s *Server) Close() {
	for _, c := range s.slots {
		if c != nil {
			s.closing.clients = append(s.closing.clients, &c.link)
			s.free(c, net.ErrClosed)
		}
	}
	clear(s.pending)
	s.closed = true
	s.nextScan = drive.Never
}

// ClosePaced is [Server.Close], but spreads the disconnect packets over up to 0.8 s, so
// that those of many clients do not overflow a queue on the path. Go on calling Pull
// until Deadline returns [drive.Never].
func (s *Server) ClosePaced() {
	s.Close()
	s.closing.paced = true
}
