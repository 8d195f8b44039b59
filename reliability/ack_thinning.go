package reliability

import (
	"math"
	"time"
)

const (
	// A stream is fast while each block of blockBytes arrives within blockTime.
	blockBytes = 256 << 10
	blockTime  = time.Millisecond

	// A fast block raises the score by one, and a slow one lowers it by thinScore. ACKs are thinned
	// from thinScore on. So a sender whose window is less than a block waits once in that many blocks.
	thinScore = 64
	maxScore  = math.MaxUint8

	// A packet larger than jumboSize counts as half of packetsPerAck, since a window may hold only two.
	jumboSize = 9000
)

// An ackThinner lets a very fast stream have one ACK for each block. There an ACK for each batch
// costs both ends about a tenth of their time, in system calls and in waking threads.
type ackThinner struct {
	blockStart time.Duration
	bytes      uint32 // of the present block
	size       uint16 // of the last packet
	score      uint8
	state      blockState
}

// blockState says what the packets since the last Send have done to the block.
type blockState uint8

const (
	blockOpen   blockState = iota
	blockPaused            // the last packet was short, so the sender has most likely run out of data
	blockEnded
)

// ReceivedSize may follow [Engine.Received], and gives the size of that packet. The Engine then
// acknowledges very large packets in pairs. A stream that keeps up 256 KiB a millisecond gets one
// ACK for each 256 KiB, unless its packets are urgent or it pauses.
func (e *Engine) ReceivedSize(now time.Duration, size int) {
	if size > jumboSize && e.arrived > 0 {
		e.arrived = min(e.arrived+packetsPerAck/2-1, packetsPerAck)
	}
	e.thinner.add(now, min(max(size, 0), math.MaxUint16))
}

func (t *ackThinner) add(now time.Duration, size int) {
	if now-t.blockStart >= blockTime {
		t.score -= min(t.score, thinScore)
		t.endBlock(now)
	}
	t.bytes += uint32(size)
	switch {
	case t.bytes >= blockBytes:
		t.score = min(t.score, maxScore-1) + 1
		t.endBlock(now)
	case t.state == blockEnded:
	case isFull(int64(size), int64(t.size)):
		t.state = blockOpen
	default:
		t.state = blockPaused
	}
	t.size = uint16(size)
}

func (t *ackThinner) endBlock(now time.Duration) {
	t.blockStart = now
	t.bytes = 0
	t.state = blockEnded
}

// endBatch returns when the packets that have arrived are to be acknowledged, if they are thinned.
func (t *ackThinner) endBatch(now, maxDelay time.Duration) (deadline time.Duration, thinned bool) {
	state := t.state
	t.state = blockOpen
	switch {
	case t.score < thinScore:
		return 0, false
	case state == blockOpen:
		return t.blockStart + min(blockTime, maxDelay), true
	default:
		return now, true
	}
}
