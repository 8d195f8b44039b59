package conformance

import (
	"cmp"

	"github.com/wiresocket-go/stack/wire"
)

// partCodec makes the check of one of the two items that carry a part.
func partCodec(item wire.ItemKind) check {
	return codec(wire.ParsePart, comparePart, func(p *wire.Part, dst []byte) []byte { return p.AppendItem(dst, item) })
}

func comparePart(got wire.Part, want struct {
	Part struct {
		Size   int    `vector:"size"`
		Offset int    `vector:"offset"`
		Data   []byte `vector:"data"`
	} `vector:"part"`
}) error {
	return at("part", cmp.Or(
		equal("size", got.Size, want.Part.Size),
		equal("offset", got.Offset, want.Part.Offset),
		equalBytes("data", got.Data, want.Part.Data),
	))
}
