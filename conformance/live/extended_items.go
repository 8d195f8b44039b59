package live

import (
	"slices"

	"github.com/wiresocket-go/stack/wire"
)

var extPing = extItem(wire.Item{Kind: wire.ItemPing})

// extPadding is a field that is never assigned: number 1000, with the value 1.
var extPadding = []byte{0xc0, 0x3e, 0x01}

func extFrame(channel uint8, items ...[]byte) []byte {
	return append([]byte{channel}, slices.Concat(items...)...)
}

func extItem(it wire.Item) []byte { return it.Append(nil) }

// extEvents encodes events, which is the same in a frame and in a channel's stream.
func extEvents(events ...wire.Event) (b []byte) {
	for _, e := range events {
		b = wire.AppendEvent(b, e)
	}
	return b
}

func extPiece(offset int, data []byte) []byte {
	return extItem(wire.Item{Kind: wire.ItemPiece, Value: uint64(offset), Data: data})
}

func extProof(challenge wire.Item) []byte {
	return extItem(wire.Item{Kind: wire.ItemProof, Value: challenge.Value})
}

func extCloseItem(cause wire.CloseCause) []byte {
	return extItem(wire.Item{Kind: wire.ItemClose, Data: (&wire.Close{Cause: cause}).Append(nil)})
}

// extBytes puts the peer's pieces together.
type extBytes struct {
	data  []byte
	have  []bool
	whole int // how many bytes there are without a gap
}

// extMaxOffset bounds an extBytes of each of the 256 channels. No check sends as much.
const extMaxOffset = 1 << 19

func (b *extBytes) add(offset uint64, piece []byte) {
	need(offset+uint64(len(piece)) <= extMaxOffset, "the peer sent a piece at offset %d, beyond all that it had to echo", offset)
	if more := int(offset) + len(piece) - len(b.data); more > 0 {
		b.data = append(b.data, make([]byte, more)...)
		b.have = append(b.have, make([]bool, more)...)
	}
	for i, value := range piece {
		at := int(offset) + i
		if b.have[at] && b.data[at] != value {
			need(false, "the peer sent two different bytes for offset %d", at)
		}
		b.data[at] = value
		b.have[at] = true
	}
	for b.whole < len(b.have) && b.have[b.whole] {
		b.whole++
	}
}
