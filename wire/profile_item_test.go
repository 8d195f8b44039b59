package wire

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// Each follows the channel byte 5.
var goodItems = map[string]Item{
	"0a 02 01 aa 0a 01 02":      {Kind: ItemEvents, Data: []byte{0x0a, 2, 1, 0xaa, 0x0a, 1, 2}},
	"3a 04 ac02 6869":           {Kind: ItemPiece, Value: 300, Data: []byte("hi")},
	"42 05 07 0a 02 03 01":      {Kind: ItemAck, Value: 7, Data: []byte{10, 2, 3, 1}},
	"4a 03 09 8001":             {Kind: ItemCredit, Value: 9, Window: 128},
	"50 00":                     {Kind: ItemPing},
	"62 04 03 00 01 78":         {Kind: ItemClose, Data: []byte{3, 0, 1, 'x'}},
	"68 00":                     {Kind: ItemRekey},
	"71 0100000000000080":       {Kind: ItemChallenge, Value: 1<<63 | 1},
	"79 0200000000000000":       {Kind: ItemProof, Value: 2},
	"5a 12" + zeroName + "0100": {Kind: ItemAttach, Data: append(make([]byte, 16), 1, 0)},
}

const zeroName = "00000000 00000000 00000000 00000000"

var badItems = map[string]string{
	"no channel":            "",
	"empty event":           "05 0a 00",
	"short event":           "05 0a 03 01",
	"padded event length":   "05 0a 8100 01",
	"unreliable close":      "05 0a 01 ff",
	"channel 256":           "05 30 8002",
	"piece without offset":  "05 3a 00",
	"offset over 2^62":      "05 3a 09 818080808080808040",
	"credit without window": "05 4a 01 09",
	"window over 2^62":      "05 4a 0a 00 818080808080808040",
	"ack without ranges":    "05 42 01 00",
	"ack of nothing":        "05 42 03 00 05 00",
	"ack below zero":        "05 42 03 00 05 06",
	"gap below zero":        "05 42 05 00 05 02 04 01",
	"gap without range":     "05 42 04 00 05 02 01",
	"delay over 32 bits":    "05 42 07 8080808010 05 01",
	"short attach":          "05 5a 01 00",
	"short close":           "05 62 02 00 00",
	"short challenge":       "05 71 00",
	"group":                 "05 33",
	"bad after good":        "05 50 00 3a 05 00",
}

func TestItems(t *testing.T) {
	for encoded, want := range goodItems {
		frame := unhex(t, "05"+encoded)
		assert.Equal(t, frame, want.Append([]byte{5}))
		got, err := ParseItems(nil, frame)
		require.NoError(t, err, encoded)
		want.Channel = 5
		assert.Equal(t, []Item{want}, got)
	}
	for name, encoded := range badItems {
		_, err := ParseItems(nil, unhex(t, encoded))
		assert.ErrorIs(t, err, ErrMalformed, name)
	}
}

func TestItemsSwitchChannelAndSkipTheUnknown(t *testing.T) {
	// Field 16, field 263 (7 in its low byte), a piece of the wrong wire type, and v1's Seq.
	got, err := ParseItems(nil, unhex(t, "05 5000 8001 01 ba10 01 00 38 01 10 01 30 ff01 5000"))
	require.NoError(t, err)
	assert.Equal(t, []Item{{Kind: ItemPing, Channel: 5}, {Kind: ItemPing, Channel: 255}}, got)
}

func TestAckRoundTrip(t *testing.T) {
	ranges := []span{{math.MaxUint64 - 1, math.MaxUint64}, {300, 1 << 40}, {200, 300}, {0, 1}}
	for delay, micros := range map[time.Duration]uint64{-time.Second: 0, 1500 * time.Nanosecond: 1, 100 * time.Hour: maxAckDelay} {
		items, err := ParseItems(nil, AppendAck([]byte{0}, delay, ranges))
		require.NoError(t, err)
		var got []span
		for start, end := range items[0].AckRanges() {
			got = append(got, span{start, end})
		}
		assert.Equal(t, ranges, got)
		assert.Equal(t, micros, items[0].Value)
	}
}

func TestPieceCapacityIsTheMostThatFits(t *testing.T) {
	for _, offset := range []uint64{0, 128, maxOffset} {
		for room := range 17000 {
			size := func(n int) int { return len(AppendPieceHeader(nil, offset, n)) + n }
			n := PieceCapacity(offset, room)
			if n >= 0 && size(n) > room || size(max(n+1, 0)) <= room {
				t.Fatalf("%d bytes at offset %d in a room of %d", n, offset, room)
			}
		}
	}
}

func FuzzParseItems(f *testing.F) {
	for encoded := range goodItems {
		f.Add(unhex(f, "05"+encoded))
	}
	for _, encoded := range badItems {
		f.Add(unhex(f, encoded))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		items, err := ParseItems(nil, b)
		if err != nil {
			require.ErrorIs(t, err, ErrMalformed)
			return
		}
		frame := []byte{0}
		for _, it := range items {
			frame = it.Append((&Item{Kind: ItemChannel, Value: uint64(it.Channel)}).Append(frame))
		}
		again, err := ParseItems(nil, frame)
		require.NoError(t, err)
		require.Equal(t, items, again)
	})
}
