package conformance

import (
	"bytes"
	"encoding/binary"
	"math"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// frameFault is one mistake that a frame decoder can make. The empty one is none.
type frameFault string

const (
	dropsLateEvents     frameFault = "drops events that follow Seq"
	cutsNumbers         frameFault = "cuts a number to 32 bits"
	cutsBitmap          frameFault = "cuts the bitmap to 32 bits"
	cutsTags            frameFault = "cuts a tag to one byte"
	keepsFirst          frameFault = "keeps the first of a repeated field"
	ignoresZero         frameFault = "ignores a field whose value is 0"
	refusesOtherType    frameFault = "refuses a known field of another wire type"
	ignoresType         frameFault = "reads a number of any wire type"
	acceptsEmptyFrame   frameFault = "accepts an empty frame"
	skipsEmptyEvent     frameFault = "skips an event without a type"
	acceptsElevenBytes  frameFault = "accepts a varint of eleven bytes"
	acceptsBit64        frameFault = "accepts a varint of 65 bits"
	refusesPadding      frameFault = "refuses a varint that is not in its shortest form"
	stopsAtFieldZero    frameFault = "stops at field 0"
	skipsFieldZero      frameFault = "skips field 0"
	skipsTooLargeNumber frameFault = "skips a field whose number is too large"
)

// faultyDecoder reads frames without the wire module, so that a fault can be put into it.
type faultyDecoder struct {
	fault   frameFault
	rest    []byte
	refused bool
}

// decodedFrame holds the numbers under their field numbers, 2 to 5.
type decodedFrame struct {
	channel uint8
	events  []event
	numbers [6]uint64
}

func (d *faultyDecoder) take(n uint64) []byte {
	if n > uint64(len(d.rest)) {
		d.refused = true
		return make([]byte, 8)
	}
	taken := d.rest[:n]
	d.rest = d.rest[n:]
	return taken
}

func (d *faultyDecoder) refuseIf(condition bool) { d.refused = d.refused || condition }

func (d *faultyDecoder) varint() (value uint64) {
	for i := 0; ; i++ {
		b := d.take(1)[0]
		value |= uint64(b&0x7f) << (7 * i)
		d.refuseIf(i == 9 && b&0x7f > 1 && d.fault != acceptsBit64)
		d.refuseIf(i == 10 && d.fault != acceptsElevenBytes)
		d.refuseIf(i > 0 && b == 0 && d.fault == refusesPadding)
		if b < 0x80 {
			return value
		}
	}
}

func (d *faultyDecoder) value(wireType uint64) (number uint64, data []byte) {
	switch wireType {
	case 0:
		return d.varint(), nil
	case 1:
		return binary.LittleEndian.Uint64(d.take(8)), nil
	case 2:
		return 0, d.take(d.varint())
	case 5:
		return uint64(binary.LittleEndian.Uint32(d.take(4))), nil
	}
	d.refused = true
	return 0, nil
}

func (d *faultyDecoder) frame() (f decodedFrame) {
	if len(d.rest) == 0 && d.fault == acceptsEmptyFrame {
		return f
	}
	wireTypes := [6]uint64{1: 2, 4: 1}
	var seen [6]bool
	f.channel = d.take(1)[0]
	for len(d.rest) > 0 && !d.refused {
		tag := d.varint()
		d.refuseIf(tag > math.MaxUint32 && d.fault != skipsTooLargeNumber)
		if tag < 8 && d.fault == stopsAtFieldZero {
			break
		}
		d.refuseIf(tag < 8 && d.fault != skipsFieldZero)
		if d.fault == cutsTags {
			tag &= 0xff
		}
		field, wireType := tag>>3, tag&7
		number, data := d.value(wireType)
		switch {
		case field == 0 || field > 5:
		case wireType != wireTypes[field] && (field == 1 || d.fault != ignoresType):
			d.refuseIf(d.fault == refusesOtherType)
		case field == 1 && len(data) == 0:
			d.refuseIf(d.fault != skipsEmptyEvent)
		case field == 1 && seen[2] && d.fault == dropsLateEvents:
		case field == 1:
			f.events = append(f.events, event{Type: data[0], Payload: data[1:]})
		case seen[field] && d.fault == keepsFirst, number == 0 && d.fault == ignoresZero:
		default:
			if field == 4 && d.fault == cutsBitmap || field != 4 && d.fault == cutsNumbers {
				number &= math.MaxUint32
			}
			d.refuseIf(field != 4 && number > math.MaxUint32)
			f.numbers[field] = number
			seen[field] = true
		}
	}
	return f
}

// frameVector is a case of any of the three kinds. want is nil if the bytes must be refused.
type frameVector struct {
	name  string
	bytes []byte
	want  *decodedFrame
}

func frameVectors(t *testing.T) (vectors []frameVector) {
	for _, name := range []string{"frame.json", "frame_unknown_fields.json", "frame_invalid.json"} {
		file, _, err := load(Vectors(), name)
		require.NoError(t, err)
		for _, fields := range file.Cases {
			input, err := decode[struct {
				Name  string `vector:"name"`
				Bytes []byte `vector:"bytes"`
			}](fields)
			require.NoError(t, err)
			v := frameVector{name: input.Name, bytes: input.Bytes}
			if file.Kind != "frame_invalid" {
				c, err := decode[frameCase](fields)
				require.NoError(t, err)
				f := c.Frame
				v.want = &decodedFrame{f.Channel, f.Events, [6]uint64{2: uint64(f.Seq), uint64(f.AckSeq), f.AckBitmap, uint64(f.Window)}}
			}
			vectors = append(vectors, v)
		}
	}
	return vectors
}

func (v frameVector) catches(fault frameFault) bool {
	d := faultyDecoder{fault: fault, rest: v.bytes}
	got := d.frame()
	if d.refused || v.want == nil {
		return d.refused != (v.want == nil)
	}
	sameEvent := func(a, b event) bool { return a.Type == b.Type && bytes.Equal(a.Payload, b.Payload) }
	return got.channel != v.want.channel || got.numbers != v.want.numbers || !slices.EqualFunc(got.events, v.want.events, sameEvent)
}

func TestFrameVectorsCatchFaultyDecoders(t *testing.T) {
	vectors := frameVectors(t)
	for _, v := range vectors {
		require.False(t, v.catches(""), "the decoder without a fault fails %q", v.name)
	}
	for _, fault := range []frameFault{
		dropsLateEvents, cutsNumbers, cutsBitmap, cutsTags, keepsFirst, ignoresZero, refusesOtherType, ignoresType,
		acceptsEmptyFrame, skipsEmptyEvent, acceptsElevenBytes, acceptsBit64, refusesPadding,
		stopsAtFieldZero, skipsFieldZero, skipsTooLargeNumber,
	} {
		caught := slices.ContainsFunc(vectors, func(v frameVector) bool { return v.catches(fault) })
		assert.True(t, caught, "no vector catches a decoder that %s", fault)
	}
}
