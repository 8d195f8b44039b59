package main

import (
	"math"
	"time"

	"github.com/wiresocket-go/stack/reliability"
)

// reno is NewReno's window (RFC 9002 section 7), with pacing.
type reno struct {
	packetSize, window, threshold int
	rtt                           time.Duration
	recoveryStart                 time.Duration // packets sent up to then change nothing
	idle                          bool          // the application is not using the window
}

func newReno() reliability.Congestion { return new(reno) }

func (r *reno) OnPath(e reliability.PathEvent) {
	switch e.Kind {
	case reliability.PathStarted, reliability.PathMigrated:
		*r = reno{window: e.InitialWindow, threshold: math.MaxInt, recoveryStart: -1}
	case reliability.PathIdle:
		r.idle = true
	default: // events may gain kinds
	}
	r.packetSize = e.PacketSize
}

func (r *reno) OnSent(reliability.SentEvent) { r.idle = false }

func (r *reno) OnAck(e *reliability.AckEvent) {
	r.rtt = e.SmoothedRTT
	for _, lost := range e.Lost {
		if lost.SentAt > r.recoveryStart { // so the window halves once in a round trip
			r.recoveryStart = e.Now
			r.window = max(r.window/2, 2*r.packetSize)
			r.threshold = r.window
		}
	}
	for _, delivered := range e.Delivered {
		switch {
		case r.idle || delivered.SentAt <= r.recoveryStart:
		case r.window < r.threshold:
			r.window += delivered.Size
		default:
			r.window += int(int64(r.packetSize) * int64(delivered.Size) / int64(r.window))
		}
	}
}

// Limits paces at two windows in a round trip. Before the first ACK it does not pace.
func (r *reno) Limits() (window int, rate int64) {
	if r.rtt > 0 {
		rate = int64(2 * float64(r.window) / r.rtt.Seconds())
	}
	return r.window, rate
}
