package reliability_test

import (
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/reliability"
)

// tracking returns a source that tracks one of refs in each packet, by the packet's number.
func tracking(refs ...ref) *scriptedSource {
	return &scriptedSource{fill: func(b *reliability.Builder) { b.Track(refs[b.Number()%uint64(len(refs))]) }}
}

func fillPackets(p *reliability.Packetizer, start, end uint64) {
	var b reliability.Builder
	for number := start; number < end; number++ {
		b.Reset(number, make([]byte, 8), reliability.ClassWindowed)
		p.Fill(0, &b)
	}
}

func TestOnlyAdjacentRefsOfOneIDAreMerged(t *testing.T) {
	at := func(id, start, end uint64) ref { return ref{ID: id, Span: span{Start: start, End: end}} }
	s := tracking(at(1, 0, 5), at(1, 5, 9), at(2, 9, 12), at(2, 13, 14), at(2, 14, 14), at(2, 14, 14), at(2, 14, 15))
	var p reliability.Packetizer
	p.Attach(s)
	fillPackets(&p, 0, 7)
	p.Acked(span{End: 7})
	assert.Equal(t, []ref{at(1, 0, 9), at(2, 9, 12), at(2, 13, 14), at(2, 14, 14), at(2, 14, 14), at(2, 14, 15)}, s.acked)
}

func TestRefsOfTwoSourcesAreNotMerged(t *testing.T) {
	first := tracking(chunks(0, 1))
	second := tracking(chunks(1, 2))
	var p reliability.Packetizer
	p.Attach(first)
	p.Attach(second)
	fillPackets(&p, 0, 1)
	p.Acked(span{End: 1})
	assert.Equal(t, []ref{chunks(0, 1)}, first.acked)
	assert.Equal(t, []ref{chunks(1, 2)}, second.acked)
}

func TestAttachFirstKeepsEarlierRefsWithTheirSource(t *testing.T) {
	early := tracking(ref{ID: 1}, ref{ID: 2})
	var p reliability.Packetizer
	p.Attach(early)
	fillPackets(&p, 0, 2)
	p.Lost(span{End: 1})

	late := &scriptedSource{fill: func(b *reliability.Builder) {
		b.Track(ref{ID: 3})
		b.Finish()
	}}
	p.AttachFirst(late)
	fillPackets(&p, 2, 3)
	p.Acked(span{End: 3})
	assert.ElementsMatch(t, []ref{{ID: 1}, {ID: 2}}, early.acked, "Finish kept it out of the last packet")
	assert.Equal(t, []ref{{ID: 3}}, late.acked)
}

func TestLostRefsAreBoundedAndCanBeForgotten(t *testing.T) {
	s := tracking(ref{ID: 1})
	var p reliability.Packetizer
	p.Attach(s)
	fillPackets(&p, 0, 5000)
	p.Lost(span{Start: 2500, End: 5000})
	p.Lost(span{End: math.MaxUint64})
	assert.Len(t, s.lost, 5000)

	p.Forget(4990)
	p.Acked(span{End: math.MaxUint64})
	assert.Len(t, s.acked, 10)

	fillPackets(&p, 5000, 10_000)
	p.Trim()
	p.Lost(span{End: math.MaxUint64})
	p.Acked(span{End: math.MaxUint64})
	assert.Len(t, s.acked, 10+4096)
	assert.Positive(t, p.Held())
	p.Trim()
	assert.Zero(t, p.Held())
}

func TestProbeDeclaresPacketsLostUntilThereIsSomethingToSend(t *testing.T) {
	s := &stream{length: 20}
	var p reliability.Packetizer
	p.Attach(s)
	var b reliability.Builder
	for number := range uint64(2) {
		b.Reset(number, make([]byte, dataHeader+10), reliability.ClassWindowed)
		p.Fill(0, &b)
	}
	require.True(t, p.Probe(0))
	assert.Equal(t, []ref{{Span: span{End: 10}}}, s.lost)
	p.Acked(span{End: 2})
	assert.False(t, p.Probe(0))
}

func TestABuilderStaysWithinItsSpace(t *testing.T) {
	space := []byte("........")
	var b reliability.Builder
	b.Reset(3, space[:6], reliability.ClassPaced)
	assert.True(t, b.Allows(reliability.ClassPaced))
	assert.False(t, b.Allows(reliability.ClassWindowed))
	b.Append([]byte("ab"))
	b.SetBytes(append(b.Bytes(), 'c'))
	assert.Equal(t, 3, b.Room())
	assert.Panics(t, func() { b.Append([]byte("defg")) })

	// An encoder may outgrow the room, which moves its bytes, and then cut back.
	b.SetBytes(append(b.Bytes(), "defg"...)[:5])
	assert.Equal(t, "abcde...", string(space))
}
