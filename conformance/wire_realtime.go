package conformance

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/wiresocket-go/stack/fec"
	"github.com/wiresocket-go/stack/wire"
)

func compareNumbered(got wire.NumberedPiece, want struct {
	Piece struct {
		Flags  wire.NumberedFlags `vector:"flags"`
		Number uint64             `vector:"number"`
		Size   uint64             `vector:"size"`
		Offset uint64             `vector:"offset"`
		Data   []byte             `vector:"data"`
	} `vector:"piece"`
}) error {
	return at("piece", cmp.Or(
		equal("flags", got.Flags, want.Piece.Flags),
		equal("number", got.Number, want.Piece.Number),
		equal("size", got.Size, want.Piece.Size),
		equal("offset", got.Offset, want.Piece.Offset),
		equalBytes("data", got.Data, want.Piece.Data),
	))
}

func compareFloor(got wire.Floor, want struct {
	Floor struct {
		Flags  wire.NumberedFlags `vector:"flags"`
		Number uint64             `vector:"number"`
	} `vector:"floor"`
}) error {
	return equal("floor", got, wire.Floor(want.Floor))
}

type receiptRun struct {
	End  uint64 `vector:"end"`
	Read bool   `vector:"read"`
}

func compareReceipts(got wire.Receipts, want struct {
	First uint64       `vector:"first"`
	Runs  []receiptRun `vector:"runs"`
}) error {
	var runs []receiptRun
	for end, read := range got.All() {
		runs = append(runs, receiptRun{End: end, Read: read})
	}
	return cmp.Or(equal("first", got.First, want.First), equalLists("runs", runs, want.Runs, equal))
}

func compareRepair(got wire.Repair, want struct {
	Repair struct {
		Packets []uint64 `vector:"packets"`
		Index   int      `vector:"index"`
		Symbol  []byte   `vector:"symbol"`
	} `vector:"repair"`
}) error {
	packets := make([]uint64, got.Sources())
	for place, number := range got.Numbers() {
		packets[place] = number
	}
	return at("repair", cmp.Or(
		equalLists("packets", packets, want.Repair.Packets, equal),
		equal("index", got.Index, want.Repair.Index),
		equalBytes("symbol", got.Symbol, want.Repair.Symbol),
		equal("size", got.ItemSize(), len(got.AppendItem(nil))),
	))
}

// checkRepairBlock makes a block's symbols, and has the expected ones stand in for each run of lost frames.
func checkRepairBlock(c struct {
	Frames  [][]byte `vector:"frames"`
	Count   int      `vector:"count"`
	Symbols [][]byte `vector:"symbols"`
}) error {
	var encoder fec.Encoder
	for _, frame := range c.Frames {
		if err := encoder.Add(frame); err != nil {
			return at("frames", err)
		}
	}
	symbols, err := encoder.Finish(c.Count)
	if err := cmp.Or(at("count", err), equalLists("symbols", symbols, c.Symbols, equalBytes)); err != nil {
		return err
	}
	var decoder fec.Decoder
	for first := range c.Frames {
		frames := slices.Clone(c.Frames)
		clear(frames[first:min(first+len(c.Symbols), len(frames))])
		if err := cmp.Or(decoder.Recover(frames, c.Symbols), equalLists("frames", frames, c.Frames, equalBytes)); err != nil {
			return fmt.Errorf("after a loss from frame %d on: %w", first, err)
		}
	}
	return nil
}
