package main

import (
	"io"
	"time"

	"github.com/wiresocket-go/stack/reliability"
)

// assumedRTT spaces the ACKs: an end that sends no data cannot measure a round trip.
const assumedRTT = 40 * time.Millisecond

// A receiver writes the chunks out in order, and holds those that come early.
type receiver struct {
	out     io.Writer
	held    [window][]byte
	chunks  reliability.Receiver
	packets reliability.AckLog
	timer   reliability.AckTimer
}

func newReceiver(out io.Writer) *receiver {
	return &receiver{out: out, chunks: reliability.Receiver{Horizon: window - 1}}
}

func (r *receiver) deadline() time.Duration { return r.timer.Deadline() }

// receive takes in a packet, which it keeps. It fails only if out does.
func (r *receiver) receive(now time.Duration, b []byte) error {
	packet, chunk, data, ok := decodeData(b)
	next, duplicate := r.chunks.Next(), r.chunks.Has(chunk)
	if !ok || !r.chunks.Add(only(chunk)) {
		return nil // what is not kept must not be acknowledged
	}
	disorder := r.packets.Add(now, packet)
	r.timer.Received(now, 1, disorder || duplicate, assumedRTT, maxDelay)
	if !duplicate {
		r.held[chunk%window] = data
	}
	for ; next < r.chunks.Next(); next++ {
		if _, err := r.out.Write(r.held[next%window]); err != nil {
			return err
		}
	}
	return nil
}

// pull returns an ACK, or nil if none is due.
func (r *receiver) pull(now time.Duration) []byte {
	if now < r.timer.Deadline() {
		return nil
	}
	r.timer.Sent(now)
	return encodeAck(r.packets.Report(now, nil, maxRanges))
}
