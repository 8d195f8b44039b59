package main

import (
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/wiresocket-go/stack/wiresocket"
)

// A benchSample is the state of a run at one moment.
type benchSample struct {
	bytes uint64 // that have arrived
	stats wiresocket.Stats
}

// printIntervals prints a line each second, until stop is called.
func printIntervals(w io.Writer, sample func() benchSample) (stop func()) {
	done := make(chan struct{})
	start, last := time.Now(), sample()
	var printer sync.WaitGroup
	printer.Go(func() {
		for lastAt, tick := start, time.Tick(time.Second); ; {
			select {
			case <-done:
				return
			case <-tick:
			}
			at, now := time.Now(), sample()
			rate := float64(now.bytes-last.bytes) / at.Sub(lastAt).Seconds()
			_, _ = fmt.Fprintf(w, "%4.0f s  %10s/s  round trip %.2f ms, %d of our packets resent\n", // the result follows in any case
				at.Sub(start).Seconds(), formatBytes(rate), now.stats.RTT.Seconds()*1e3, now.stats.PacketsResent-last.stats.PacketsResent)
			lastAt = at
			last = now
		}
	})
	return func() {
		close(done)
		printer.Wait()
	}
}
