package tomtp

import (
	"context"
	"errors"
	"sync"
	"time"
)

const (
	// A listener ends closeBurst connections at once, and then one each closeInterval,
	// or faster if they would otherwise take longer than closeSpread.
	closeBurst    = 64
	closeInterval = 100 * time.Microsecond
	closeSpread   = time.Second

	// closeGrace is how long a close may wait for its answer once the context of
	// Shutdown has ended. It allows three tries at the shortest retransmission timeout.
	closeGrace = 500 * time.Millisecond
)

// Shutdown is [Conn.Shutdown] on every connection, and then closes the socket. If ctx
// ends first, it still tells the remaining peers, which takes up to half a second, and
// up to a second more if there are thousands.
func (l *Listener) Shutdown(ctx context.Context) error {
	conns := l.stop()
	flushes, closes := newClosePacer(len(conns)), newClosePacer(len(conns))
	return l.close(conns, func(c *Conn) error {
		flushes.wait(ctx)
		if !c.offered { // which stop has made final. It has nothing to deliver, and may be a replay.
			c.Abort()
			return nil
		}
		c.pump.Lock()
		cause := c.flush(ctx, nil)
		c.pump.Unlock()

		closes.wait(context.Background())
		grace, cancel := context.WithCancel(context.Background())
		defer cancel()
		stop := context.AfterFunc(ctx, func() {
			sleep(grace, closeGrace)
			cancel()
		})
		defer stop()
		c.pump.Lock()
		defer c.pump.Unlock()
		return c.abort(grace, cause)
	})
}

// Close is [Conn.Abort] on every connection, and then closes the socket.
func (l *Listener) Close() error {
	conns := l.stop()
	closes := newClosePacer(len(conns))
	return l.close(conns, func(c *Conn) error {
		closes.wait(context.Background())
		c.Abort()
		return nil
	})
}

func (l *Listener) close(conns []*Conn, end func(*Conn) error) error {
	errs := make([]error, len(conns))
	var ending sync.WaitGroup
	for i, c := range conns {
		ending.Go(func() { errs[i] = end(c) })
	}
	ending.Wait()
	errs = append(errs, l.socket.Close())
	<-l.released
	return errors.Join(errs...)
}

// A closePacer spreads the last packets of many connections over time. Sent together,
// they would overflow a queue on the path, and so would each round of repeats.
type closePacer struct {
	interval time.Duration

	mu   sync.Mutex
	next time.Time // the next free turn
}

func newClosePacer(conns int) *closePacer {
	return &closePacer{interval: min(closeInterval, closeSpread/time.Duration(max(conns, 1)))}
}

// wait returns at the caller's turn, or when ctx ends.
func (p *closePacer) wait(ctx context.Context) {
	p.mu.Lock()
	if earliest := time.Now().Add(-closeBurst * p.interval); p.next.Before(earliest) {
		p.next = earliest
	}
	p.next = p.next.Add(p.interval)
	turn := p.next
	p.mu.Unlock()
	sleep(ctx, time.Until(turn))
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
