package main

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/wiresocket-go/stack/wiresocket"
)

// watch calls check at each interval. It returns a context whose cause is check's first error.
func watch(ctx context.Context, interval time.Duration, check func() error) (_ context.Context, stop func()) {
	ctx, cancel := context.WithCancelCause(ctx)
	var watcher sync.WaitGroup
	watcher.Go(func() {
		for {
			select {
			case <-ctx.Done():
				return
			case <-time.After(interval):
			}
			if err := check(); err != nil {
				cancel(err)
			}
		}
	})
	return ctx, func() {
		cancel(nil)
		watcher.Wait()
	}
}

// whileEchoing returns a context that ends when no event has come, and none on the bulk
// channel has been acknowledged, for timeout.
func whileEchoing(ctx context.Context, conn *wiresocket.Conn, timeout time.Duration) (_ context.Context, stop func()) {
	var last uint64
	return watch(ctx, timeout, func() error {
		now := conn.Stats().EventsReceived + conn.Channel(bulkChannel).Progress().Acked
		if now == last {
			return fmt.Errorf("connected, but no echo for %v; is the server an echo?", timeout)
		}
		last = now
		return nil
	})
}

// whileDataPasses returns a context that ends when our data has been lost for timeout, although
// the peer is heard. Keepalives hide that from the connection's own timeout.
func whileDataPasses(ctx context.Context, conn *wiresocket.Conn, timeout time.Duration) (_ context.Context, stop func()) {
	s := stall{last: conn.Stats()}
	return watch(ctx, timeout/stallChecks, func() error {
		if !s.check(conn.Stats()) {
			return nil
		}
		return fmt.Errorf("no data has got through for %v, although small packets pass; try a lower --max-packet-size", timeout)
	})
}

// stallChecks is how many times in a timeout a connection is checked for a stall.
const stallChecks = 4

// A stall follows a connection that resends data, of which the peer acknowledges none. A sender
// that waits for its input or for the peer's credit resends nothing, and so is not stalled.
type stall struct {
	last   wiresocket.Stats
	resent bool // since data was last acknowledged
	checks int  // since the first resend, at which the peer had been heard
}

// check takes the next snapshot, and reports whether the stall has lasted for a whole timeout.
// Silence does not count, since an outage is for the connection to time.
func (s *stall) check(now wiresocket.Stats) bool {
	last := s.last
	if now.DataAcked != last.DataAcked {
		*s = stall{last: now}
		return false
	}
	s.last = now
	s.resent = s.resent || now.PacketsResent != last.PacketsResent
	if s.resent && now.PacketsReceived != last.PacketsReceived {
		s.checks++
	}
	return s.checks >= stallChecks
}
