package trial

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/wiresocket-go/stack/bench/internal/peer"
)

// calls counts the calls that end in the time measured, with their echoes checked.
func (c *client) calls() error {
	conn, err := c.dial()
	if err != nil {
		return err
	}
	caller, ok := conn.(peer.Caller)
	if !ok {
		return errors.New("the transport has no stream for each call")
	}
	var stop atomic.Bool
	var done atomic.Int64
	wait := spawn(c.Callers, func(i int) error {
		// No two calls have the same number, so an echo on the wrong stream is detected.
		p := &pinger{conn: caller.Calls(), number: uint64(i) << 32}
		for !stop.Load() {
			if err := p.ping(); err != nil {
				return err
			}
			done.Add(1)
		}
		return nil
	})
	time.Sleep(c.Warmup)
	var calls, seconds float64
	m, err := c.measure(func() error {
		before, start := done.Load(), time.Now()
		time.Sleep(c.Duration)
		calls = float64(done.Load() - before)
		seconds = time.Since(start).Seconds()
		return nil
	})
	stop.Store(true)
	c.result[PerSecond] = calls / seconds
	c.result[CPUPerCall] = (m.client + m.server) / m.wall / c.result[PerSecond] * 1e6
	return errors.Join(err, wait())
}
