package main

import (
	"encoding/binary"
	"time"

	"github.com/wiresocket-go/stack/reliability"
)

// A file is cut into chunks, and the first that is short, or empty, is its last.
// Data goes one way and ACKs the other, so packets need no type. Numbers are big-endian:
//
//	data:  packet number (4)  chunk number (4)  the chunk
//	ack:   delay in µs (4)    then, for each range of packet numbers: start (4)  end (4)
//
// A resent chunk gets a new packet number, so an ACK always tells which copy arrived.
// Numbers do not wrap, which allows for 2^32 packets.
const (
	chunkSize  = 1024
	dataHeader = 8
	window     = 1024 // chunks, from the first that is missing
	maxRanges  = 16   // in one ACK
	maxDelay   = 20 * time.Millisecond
)

func appendNumbers(dst []byte, numbers ...uint64) []byte {
	for _, n := range numbers {
		dst = binary.BigEndian.AppendUint32(dst, uint32(n))
	}
	return dst
}

func number(b []byte) uint64 { return uint64(binary.BigEndian.Uint32(b)) }

func encodeData(packet, chunk uint64, data []byte) []byte {
	return append(appendNumbers(nil, packet, chunk), data...)
}

func decodeData(b []byte) (packet, chunk uint64, data []byte, ok bool) {
	if len(b) < dataHeader || len(b) > dataHeader+chunkSize {
		return 0, 0, nil, false
	}
	return number(b), number(b[4:]), b[dataHeader:], true
}

func encodeAck(packets []reliability.Range, delay time.Duration) []byte {
	b := appendNumbers(nil, uint64(delay.Microseconds()))
	for _, r := range packets {
		b = appendNumbers(b, r.Start, r.End)
	}
	return b
}

func decodeAck(b []byte) (packets []reliability.Range, delay time.Duration, ok bool) {
	if len(b)%8 != 4 {
		return nil, 0, false
	}
	for r := b[4:]; len(r) > 0; r = r[8:] {
		packets = append(packets, reliability.Range{Start: number(r), End: number(r[4:])})
	}
	return packets, time.Duration(number(b)) * time.Microsecond, true
}

// only returns the range that holds n alone.
func only(n uint64) reliability.Range { return reliability.Range{Start: n, End: n + 1} }
