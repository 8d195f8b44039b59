package fec

import (
	"encoding/binary"
	"slices"
)

// A Decoder rebuilds lost packets. The zero value is ready. It keeps its memory from block to
// block, and serves one goroutine at a time.
type Decoder struct{ shards shards }

// Recover fills in the packets of a block that are nil. symbols has the block's symbols by their
// index, with nil for those that are missing. The new packets are valid until the next call.
// After an error, packets is as it was.
//
// The work grows with the block's bytes times the packets that are missing.
func (d *Decoder) Recover(packets, symbols [][]byte) error {
	if len(packets) > MaxPackets || len(symbols) > MaxSymbols {
		return ErrTooLarge
	}
	missing := countNil(packets)
	switch {
	case missing == 0:
		return nil
	case missing > len(symbols)-countNil(symbols):
		return ErrTooFew
	}
	size := len(symbols[slices.IndexFunc(symbols, func(s []byte) bool { return s != nil })])
	if err := d.load(packets, symbols, size); err != nil {
		return err
	}
	code, err := codeFor(len(packets), len(symbols))
	if err != nil {
		return err
	}
	if err := code.ReconstructData(d.shards); err != nil {
		return err
	}
	for i, packet := range packets {
		if packet == nil && d.packetEnd(i) > size {
			return ErrMismatch
		}
	}
	for i, packet := range packets {
		if packet == nil {
			packets[i] = d.shards[i][Overhead:d.packetEnd(i)]
		}
	}
	return nil
}

func (d *Decoder) packetEnd(i int) int {
	return Overhead + int(binary.LittleEndian.Uint16(d.shards[i]))
}

// load copies what has arrived into shards of one size. Those that are missing are empty.
func (d *Decoder) load(packets, symbols [][]byte, size int) error {
	if size < Overhead || size > Overhead+MaxPacketSize {
		return ErrMismatch
	}
	d.shards.resize(len(packets) + len(symbols))
	for i, packet := range packets {
		switch {
		case packet == nil:
			d.shards[i] = slices.Grow(d.shards[i][:0], size)
		case Overhead+len(packet) > size:
			return ErrMismatch
		default:
			d.shards[i] = pad(frame(d.shards[i], packet), size)
		}
	}
	for i, symbol := range symbols {
		if symbol != nil && len(symbol) != size {
			return ErrMismatch
		}
		shard := &d.shards[len(packets)+i]
		*shard = append((*shard)[:0], symbol...)
	}
	return nil
}

func countNil(all [][]byte) (n int) {
	for _, b := range all {
		if b == nil {
			n++
		}
	}
	return n
}
