package wiresocket

import (
	"context"
	"net"
	"sync"
)

// StreamDialer opens streams to one server, for code that dials a [net.Conn], such as an
// http.Transport. All share one connection, which is dialled when first needed and again
// when it has ended. The fields must not change after the first call.
type StreamDialer struct {
	URL    string
	Config DialConfig
	// Endpoint, if not nil, has the socket to dial from.
	Endpoint *Endpoint

	mu     sync.Mutex
	latest *sharedDial
	closed bool
}

// A sharedDial runs on a goroutine of its own, so that a caller who gives up fails no other.
type sharedDial struct {
	cancel context.CancelFunc
	done   chan struct{} // closed once conn or err is set
	conn   *Conn
	err    error
}

// DialContext returns a new [*Stream], whatever network and address it is given. ctx bounds
// only this call. It waits while the server does not answer, as a dial over TCP would, and
// while the server has its MaxStreams.
func (d *StreamDialer) DialContext(ctx context.Context, _, _ string) (net.Conn, error) {
	for {
		c, fresh, err := d.connection(ctx)
		if err != nil {
			return nil, &net.OpError{Op: "dial", Net: network, Err: err}
		}
		s, err := c.openWhenAnswering(ctx)
		switch {
		case err == nil:
			return s, nil
		case fresh || c.Err() == nil || ctx.Err() != nil:
			return nil, &net.OpError{Op: "dial", Net: network, Addr: net.UDPAddrFromAddrPort(c.RemoteAddr()), Err: err}
		}
	}
}

// openWhenAnswering opens a stream once the connection is not interrupted. Until then it
// is unknown whether the server still has the connection.
func (c *Conn) openWhenAnswering(ctx context.Context) (*Stream, error) {
	for status := c.Status(); status.Interrupted; {
		var err error
		status, err = c.WaitStatus(ctx, status)
		if err != nil {
			return nil, err
		}
	}
	return c.OpenStream(ctx)
}

// connection returns the shared connection, and whether this call has waited for its dial.
func (d *StreamDialer) connection(ctx context.Context) (c *Conn, fresh bool, err error) {
	if err := ctx.Err(); err != nil {
		return nil, false, err
	}
	dial, fresh := d.currentDial()
	if dial == nil {
		return nil, false, ErrClosed
	}
	select {
	case <-dial.done:
		return dial.conn, fresh, dial.err
	case <-ctx.Done():
		return nil, false, ctx.Err()
	}
}

// currentDial returns a dial whose connection lives, or else one that is pending. After Close it returns nil.
func (d *StreamDialer) currentDial() (dial *sharedDial, pending bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.closed {
		return nil, false
	}
	if d.latest != nil {
		if !isClosed(d.latest.done) {
			return d.latest, true
		}
		// One that has ended has closed its socket, and its streams stay readable.
		if d.latest.err == nil && d.latest.conn.Err() == nil {
			return d.latest, false
		}
	}
	ctx, cancel := context.WithCancel(context.Background())
	d.latest = &sharedDial{cancel: cancel, done: make(chan struct{})}
	go d.run(ctx, d.latest)
	return d.latest, true
}

func (d *StreamDialer) run(ctx context.Context, dial *sharedDial) {
	defer close(dial.done)
	defer dial.cancel()
	connect := Dial
	if d.Endpoint != nil {
		connect = d.Endpoint.Dial
	}
	dial.conn, dial.err = connect(ctx, d.URL, d.Config)
	if dial.err != nil && ctx.Err() != nil {
		dial.err = ErrClosed
	}
}

// Close ends a dial that is under way, and closes the connection as [Conn.Close] does. Streams
// that are still open fail, and so do further dials. What an earlier connection lost is told
// by its streams alone: see [Stream.Flush].
func (d *StreamDialer) Close() error {
	d.mu.Lock()
	dial := d.latest
	d.latest = nil
	d.closed = true
	d.mu.Unlock()
	if dial == nil {
		return nil
	}
	dial.cancel()
	<-dial.done
	if dial.err != nil {
		return nil //nolint:nilerr // there is no connection to close
	}
	return dial.conn.Close()
}
