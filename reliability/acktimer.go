package reliability

import "time"

const (
	packetsPerAck = 10
	acksPerRTT    = 4
	replyWait     = time.Millisecond
)

// ackHold returns the longest that a packet in a stream waits for its ACK.
func ackHold(rtt, maxDelay time.Duration) time.Duration {
	return min(rtt/acksPerRTT, maxDelay)
}

// AckTimer decides when to acknowledge. A lone packet or a new gap is answered
// at once, unless a reply is about to carry the ACK. A steady stream gets one ACK
// for ten packets, and at least four a round trip. The zero value is ready.
type AckTimer struct {
	deadline    time.Duration
	streamUntil time.Duration // a packet before this continues a stream
	urgentFrom  time.Duration // reordering before this draws no ACK of its own
	replyUntil  time.Duration // data sent before this counts as a reply
	packets     int32         // not yet acknowledged, up to packetsPerAck
	replies     bool          // the application has lately replied at once
	waiting     bool          // the ACK is being held for a reply
}

// Received notes a batch of packets that need an ACK. It is urgent if it opened
// a gap, filled one or held a duplicate. No ACK waits longer than maxDelay.
func (t *AckTimer) Received(now time.Duration, packets int, urgent bool, rtt, maxDelay time.Duration) {
	if packets <= 0 {
		return
	}
	hold := ackHold(rtt, maxDelay)
	isolated := now >= t.streamUntil
	t.streamUntil = now + hold
	t.replyUntil = now + replyWait
	if urgent {
		// Where disorder is constant, only its onset is worth an ACK of its own.
		urgent = now >= t.urgentFrom
		t.urgentFrom = now + hold
	}

	due := t.Deadline()
	t.packets = int32(min(int(t.packets)+min(packets, packetsPerAck), packetsPerAck))
	switch {
	case urgent || t.packets >= packetsPerAck:
		t.deadline = min(due, now)
		t.waiting = false
	case !isolated:
		t.deadline = min(due, now+hold)
	case t.replies && due == Never:
		t.deadline = now + min(replyWait, maxDelay)
		t.waiting = true
	default:
		t.deadline = min(due, now)
		t.waiting = false
	}
}

// Replied notes that the application sent data. If that follows close on a
// packet, the next lone packet's ACK waits up to a millisecond to ride on a reply.
func (t *AckTimer) Replied(now time.Duration) {
	if now < t.replyUntil {
		t.replies = true
		t.waiting = false
	}
}

// Pending reports whether any packet waits for an ACK.
func (t *AckTimer) Pending() bool { return t.packets > 0 }

// Deadline returns when an ACK is due, or Never.
func (t *AckTimer) Deadline() time.Duration {
	if !t.Pending() {
		return Never
	}
	return t.deadline
}

// Sent notes that an ACK has left, alone or with data.
func (t *AckTimer) Sent(now time.Duration) {
	if t.waiting && now >= t.deadline {
		t.replies = false
	}
	t.packets = 0
	t.waiting = false
}
