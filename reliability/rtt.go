package reliability

import "time"

// initialRTT is assumed until there is a sample. It makes the first probe
// timeout 300 ms, close to the 200 ms of §11.6.
const initialRTT = 100 * time.Millisecond

// RTT estimates the round-trip time as RFC 9002 section 5 does.
// The zero value assumes 100 ms until it has a sample.
type RTT struct {
	latest, lowest, smoothed, variation time.Duration
}

// Update takes a sample, of which the peer says that it spent ackDelay holding
// the ACK. The delay is believed only as far as the minimum allows.
func (r *RTT) Update(sample, ackDelay time.Duration) {
	sample = max(sample, 1)
	if !r.Sampled() {
		*r = RTT{sample, sample, sample, sample / 2}
		return
	}
	r.latest = sample
	r.lowest = min(r.lowest, sample)
	sample = max(sample-max(ackDelay, 0), r.lowest)
	r.variation += ((r.smoothed - sample).Abs() - r.variation) / 4
	r.smoothed += (sample - r.smoothed) / 8
}

// Sampled reports whether there has been a sample.
func (r *RTT) Sampled() bool { return r.latest > 0 }

// Latest returns the last sample as it was given, or 0.
func (r *RTT) Latest() time.Duration { return r.latest }

// Min returns the lowest sample, or 0.
func (r *RTT) Min() time.Duration { return r.lowest }

// Smoothed returns the moving average.
func (r *RTT) Smoothed() time.Duration {
	if !r.Sampled() {
		return initialRTT
	}
	return r.smoothed
}

// Var returns the mean deviation.
func (r *RTT) Var() time.Duration {
	if !r.Sampled() {
		return initialRTT / 2
	}
	return r.variation
}

// PTO returns the probe timeout (RFC 9002 section 6.2.1) for a peer that may
// hold an ACK for ackDelay. Its margin allows for late timers at both ends.
func (r *RTT) PTO(ackDelay time.Duration) time.Duration {
	return r.Smoothed() + max(4*r.Var(), 3*timerSlack) + ackDelay
}
