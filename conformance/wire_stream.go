package conformance

import (
	"cmp"

	"github.com/wiresocket-go/stack/wire"
)

func compareStreamPiece(got wire.StreamPiece, want struct {
	Piece struct {
		ID     uint64 `vector:"id"`
		Offset uint64 `vector:"offset"`
		Data   []byte `vector:"data"`
	} `vector:"piece"`
}) error {
	return at("piece", cmp.Or(
		equal("id", got.ID, want.Piece.ID),
		equal("offset", got.Offset, want.Piece.Offset),
		equalBytes("data", got.Data, want.Piece.Data),
	))
}

func compareStreamCredit(got wire.StreamCredit, want struct {
	Credit struct {
		ID     uint64 `vector:"id"`
		Read   uint64 `vector:"read"`
		Window uint64 `vector:"window"`
	} `vector:"credit"`
}) error {
	return equal("credit", got, wire.StreamCredit(want.Credit))
}

func compareStreamEnd(got wire.StreamEnd, want struct {
	End struct {
		ID       uint64            `vector:"id"`
		Ending   wire.StreamEnding `vector:"ending"`
		Size     uint64            `vector:"size"`
		Received uint64            `vector:"received"`
		Code     uint64            `vector:"code"`
	} `vector:"end"`
}) error {
	return equal("end", got, wire.StreamEnd(want.End))
}

func compareStreamTotals(got wire.StreamTotals, want struct {
	Totals struct {
		Opened   uint64 `vector:"opened"`
		Retired  uint64 `vector:"retired"`
		Released uint64 `vector:"released"`
	} `vector:"totals"`
}) error {
	return equal("totals", got, wire.StreamTotals(want.Totals))
}
