package trial

import (
	"errors"
	"sync/atomic"
	"time"
)

const snapshotPeriod = time.Second / 30

// broadcast reports the server's CPU for each snapshot that a client has read, which stays
// fair if a transport falls behind. The cost of the clients' ACKs is part of it.
func (c *client) broadcast() error {
	var received, damaged atomic.Int64
	err := spawn(dialers, func(first int) error {
		for i := first; i < c.Conns; i += dialers {
			conn, err := c.dial()
			if err != nil {
				return err
			}
			go func() { // it ends with the process
				buf := make([]byte, c.Size)
				for p, err := conn.Recv(buf); err == nil; p, err = conn.Recv(buf) {
					received.Add(1)
					if len(p) != c.Size {
						damaged.Add(1)
					}
				}
			}()
		}
		return nil
	})()
	if err != nil {
		return err
	}
	time.Sleep(c.Warmup)
	before := received.Load()
	m, err := c.measure(c.wait)
	n := float64(received.Load() - before)
	c.result[CPUPerDatagram] = m.server / n * 1e6
	c.result[PerSecond] = n / m.wall
	if damaged.Load() > 0 {
		return errors.New("snapshots came damaged")
	}
	return err
}

// sendSnapshots serves the audience until the process ends.
func (s *server) sendSnapshots() {
	snapshot := make([]byte, s.Size)
	for range time.Tick(snapshotPeriod) {
		s.audience.Send(snapshot)
	}
}
