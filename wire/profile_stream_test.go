package wire

import (
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// The varints at each limit, and one beyond it.
const (
	lastID      = " ffffffffffffffff0f "
	badID       = " 808080808080808010 "
	lastOffset  = " 808080808080808040 "
	badOffset   = " 818080808080808040 "
	lastUint64  = " ffffffffffffffffff01 "
	beyond64Bit = " 80808080808080808002 "
)

// itemCodec is one item that has a parser of its own, with contents in hex that it must take and refuse.
type itemCodec[T any] struct {
	kind   ItemKind
	tag    string
	parse  func([]byte) (T, error)
	append func(*T, []byte) []byte
	good   map[string]T
	bad    []string
}

var streamPieces = itemCodec[StreamPiece]{
	kind: ItemStreamPiece, tag: "9201", parse: ParseStreamPiece, append: (*StreamPiece).AppendItem,
	good: map[string]StreamPiece{
		"02 05 6869":        {ID: 2, Offset: 5, Data: []byte("hi")},
		"00 00":             {Data: []byte{}},
		lastID + lastOffset: {ID: 1<<60 - 1, Offset: 1 << 62, Data: []byte{}},
	},
	bad: []string{"", "02", "02 80", badID + "00", "00" + badOffset, "00" + beyond64Bit},
}

var streamCredits = itemCodec[StreamCredit]{
	kind: ItemStreamCredit, tag: "9a01", parse: ParseStreamCredit, append: (*StreamCredit).AppendItem,
	good: map[string]StreamCredit{
		"03 ac02 808040":                 {ID: 3, Read: 300, Window: 1 << 20},
		"00 00 00":                       {},
		lastID + lastOffset + lastOffset: {ID: 1<<60 - 1, Read: 1 << 62, Window: 1 << 62},
	},
	bad: []string{badID + "00 00", "00" + badOffset + "00", "00 00" + badOffset},
}

var streamEnds = itemCodec[StreamEnd]{
	kind: ItemStreamEnd, tag: "a201", parse: ParseStreamEnd, append: (*StreamEnd).AppendItem,
	good: map[string]StreamEnd{
		"00 01 00 00 00":   {Ending: StreamFinished},
		"05 02 ac02 07 00": {ID: 5, Ending: StreamClosed, Size: 300, Received: 7},
		lastID + "03" + lastOffset + lastOffset + lastUint64: {
			ID: 1<<60 - 1, Ending: StreamAborted, Size: 1 << 62, Received: 1 << 62, Code: math.MaxUint64,
		},
	},
	bad: []string{
		"00 00 00 00 00", "00 04 00 00 00", "00 8102 00 00 00", // the endings 0, 4 and 257
		badID + "01 00 00 00", "00 01" + badOffset + "00 00", "00 01 00" + badOffset + "00", "00 03 00 00" + beyond64Bit,
	},
}

var streamTotals = itemCodec[StreamTotals]{
	kind: ItemStreamTotals, tag: "aa01", parse: ParseStreamTotals, append: (*StreamTotals).AppendItem,
	good: map[string]StreamTotals{
		"03 ac02 808040":             {Opened: 3, Retired: 300, Released: 1 << 20},
		"00 00 00":                   {},
		lastID + lastID + lastOffset: {Opened: 1<<60 - 1, Retired: 1<<60 - 1, Released: 1 << 62},
	},
	bad: []string{badID + "00 00", "00" + badID + "00", "00 00" + badOffset},
}

// parseFrame reads a frame that holds only this item.
func (s itemCodec[T]) parseFrame(t *testing.T, frame []byte) (T, error) {
	items, err := ParseItems(nil, frame)
	require.NoError(t, err, "what release one skips must not be refused")
	require.Len(t, items, 1)
	require.Equal(t, s.kind, items[0].Kind)
	return s.parse(items[0].Data)
}

func (s itemCodec[T]) checkCodec(t *testing.T) {
	for encoded, want := range s.good {
		content := unhex(t, encoded)
		frame := append(unhex(t, "00"+s.tag), byte(len(content)))
		frame = append(frame, content...)
		assert.Equal(t, frame, s.append(&want, []byte{0}))
		got, err := s.parseFrame(t, frame)
		require.NoError(t, err, encoded)
		assert.Equal(t, want, got)
	}
	for _, encoded := range s.bad {
		got, err := s.parse(unhex(t, encoded))
		require.ErrorIs(t, err, ErrMalformed, encoded)
		assert.Zero(t, got, encoded)
	}
}

// checkLength is for the items that hold only numbers.
func (s itemCodec[T]) checkLength(t *testing.T) {
	for encoded, want := range s.good {
		assert.LessOrEqual(t, len(s.append(&want, nil)), MaxStreamItemSize)
		content := unhex(t, encoded)
		for cut := range content {
			_, err := s.parse(content[:cut])
			require.ErrorIs(t, err, ErrMalformed, "%x", content[:cut])
		}
		got, err := s.parse(append(content, 0xff))
		require.NoError(t, err, "further bytes are ignored")
		assert.Equal(t, want, got)
	}
}

func (s itemCodec[T]) fuzz(f *testing.F) {
	for encoded := range s.good {
		f.Add(unhex(f, encoded))
	}
	for _, encoded := range s.bad {
		f.Add(unhex(f, encoded))
	}
	f.Fuzz(func(t *testing.T, content []byte) {
		frame := (&Item{Kind: s.kind, Data: content}).Append([]byte{0})
		value, err := s.parseFrame(t, frame)
		if err != nil {
			require.ErrorIs(t, err, ErrMalformed)
			return
		}
		shortest := s.append(&value, []byte{0})
		require.LessOrEqual(t, len(shortest), len(frame))
		again, err := s.parseFrame(t, shortest)
		require.NoError(t, err)
		require.Equal(t, value, again)
	})
}

func TestStreamItems(t *testing.T) {
	t.Run("piece", streamPieces.checkCodec)
	t.Run("credit", streamCredits.checkCodec)
	t.Run("end", streamEnds.checkCodec)
	t.Run("totals", streamTotals.checkCodec)
}

func TestStreamItemsOfNumbersNeedThemAllAndIgnoreTheRest(t *testing.T) {
	t.Run("credit", streamCredits.checkLength)
	t.Run("end", streamEnds.checkLength)
	t.Run("totals", streamTotals.checkLength)
}

func TestAStreamPieceIsAViewOfItsItem(t *testing.T) {
	content := unhex(t, "02 05 6869")
	piece, err := ParseStreamPiece(content)
	require.NoError(t, err)
	assert.Same(t, &content[2], &piece.Data[0])
}

func TestStreamPieceCapacityIsTheMostThatFits(t *testing.T) {
	var header []byte
	for _, id := range []uint64{0, 127, 128, MaxStreamID} {
		for _, offset := range []uint64{0, 128, maxOffset} {
			size := func(n int) int {
				header = AppendStreamPieceHeader(header[:0], id, offset, n)
				return len(header) + n
			}
			for room := range 17000 { // past 2^14, where the length takes a third byte
				n := StreamPieceCapacity(id, offset, room)
				if n >= 0 && size(n) > room || size(max(n+1, 0)) <= room {
					t.Fatalf("%d bytes of stream %d at offset %d in a room of %d", n, id, offset, room)
				}
			}
		}
	}
}

func FuzzStreamPiece(f *testing.F)  { streamPieces.fuzz(f) }
func FuzzStreamCredit(f *testing.F) { streamCredits.fuzz(f) }
func FuzzStreamEnd(f *testing.F)    { streamEnds.fuzz(f) }
func FuzzStreamTotals(f *testing.F) { streamTotals.fuzz(f) }
