package netcode

import (
	"context"
	"log/slog"
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/protocols/netcode/core"
)

// waiters are the calls that wait on a client or a server.
type waiters struct {
	readable drive.Signal
	writable drive.Signal
	changed  drive.Signal // for Dial and Shutdown
}

// wake wakes the first reader and the first sender, and each passes that on to the next. It
// spares readers the keep-alives and the sends.
func (w *waiters) wake(unread int, ended error) {
	if ended != nil {
		w.readable.Wake() // all, since Serve passes no wake-up on
	} else if unread > 0 {
		w.readable.WakeFirst()
	}
	w.writable.WakeFirst()
	w.changed.Wake()
}

// clientEndpoint makes a drive.Endpoint of a client's core.
type clientEndpoint struct {
	*core.Client
	owner *Client
}

// Wake follows every change, so it is where an end is first seen.
func (e clientEndpoint) Wake() {
	if c := e.owner; c.err == nil && e.Err() != nil {
		c.err = e.Err()
		if e.State() < StateDisconnected && e.State() != StateDenied { // one of the timeouts
			c.err = c.withSendError(c.err)
		}
	}
	e.owner.wake(e.Unread(), e.Err())
}

// Wrote implements [drive.WriteObserver].
func (e clientEndpoint) Wrote(err error) { e.owner.sendErr = err }

func (e clientEndpoint) Receive(now time.Duration, msgs []batchio.Message) {
	for i := range msgs {
		e.Client.Receive(now, &msgs[i])
	}
}

// serverEndpoint makes a drive.Endpoint of a server's core.
type serverEndpoint struct {
	*core.Server
	owner *Server
	log   *slog.Logger
}

func (e serverEndpoint) Wake() { e.owner.wake(e.Unread(), e.Server.Err()) }

func (e serverEndpoint) Close() { e.ClosePaced() }

// Wrote implements [drive.WriteObserver]. A batch is for many clients, so only the log can be told.
func (e serverEndpoint) Wrote(err error) {
	if err != nil && e.log != nil {
		e.log.Debug("datagram not sent", "why", err)
	}
}

// Err keeps the loop running until the last disconnect packet is due.
func (e serverEndpoint) Err() error {
	if e.Deadline() != drive.Never {
		return nil
	}
	return e.Server.Err()
}

func (e serverEndpoint) Receive(now time.Duration, msgs []batchio.Message) {
	wall := time.Now()
	for i := range msgs {
		why := e.Server.Receive(now, wall, &msgs[i])
		if why != nil && e.log != nil && e.log.Enabled(context.Background(), slog.LevelDebug) {
			e.log.Debug("datagram ignored", "from", msgs[i].Addr, "why", why)
		}
	}
	if e.Server.Err() == nil { // Close waits for this goroutine, maybe with a lock that the handler needs
		e.owner.loop.Lend(e.owner.dispatch)
	}
}

// discard closes a socket, if there is one, that err has made useless.
func discard(socket batchio.Conn, err error) error {
	if socket != nil {
		_ = socket.Close() // err matters more
	}
	return err
}
