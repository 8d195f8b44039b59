package core

import (
	"io"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/protocols/tomtp/codec"
)

// acked gives the server a payload, and reports whether it echoes the segment in time.
func (p *pair) acked(payload codec.Payload) bool {
	p.give(p.s, p.craft(p.c, payload))
	_, packets := p.alone(p.s, 25*ms)
	for _, packet := range packets {
		for _, a := range p.peek(p.c, packet).Acks {
			if a == (codec.Ack{Stream: payload.Stream, Offset: payload.Offset, Len: uint16(len(payload.Data))}) {
				return true
			}
		}
	}
	return false
}

func TestSegmentsMayOverlapAndRepeat(t *testing.T) {
	p := connect(t, defaults)
	assert.False(t, p.acked(codec.Payload{Stream: 7}))
	assert.Empty(t, p.s.streams, "an empty segment opens nothing")
	for _, payload := range []codec.Payload{
		{Offset: 6, Close: codec.CloseStream}, {Offset: 2, Data: []byte("cdef")},
		{Data: []byte("abc")}, {Offset: 1, Data: []byte("bc")}, {Offset: 2, Data: []byte("cdef")},
	} {
		payload.Stream = 7
		assert.True(t, p.acked(payload))
	}
	s := p.open(p.s, 7)
	assert.Equal(t, "abcdef", string(drain(s)))
	_, err := s.Read(make([]byte, 1))
	assert.Equal(t, io.EOF, err)
}

func TestResendKeepsItsBoundsAndBacksOff(t *testing.T) {
	p := connect(t, defaults)
	s := p.open(p.c, 3)
	p.write(s, 100)
	p.one(p.c)
	p.give(p.c, p.craft(p.s, codec.Payload{Window: 1 << 20, Acks: []codec.Ack{{Stream: 3, Len: 99}, {Len: 100}}}))
	at, packets := p.alone(p.c, 4*time.Second)
	assert.Equal(t, times(ms, 200, 600, 1400, 3000), at, "neither ACK matches")
	assert.NotEqual(t, packets[0], packets[1])

	p.write(s, 50)
	s.CloseWrite()
	_, packets = p.alone(p.c, 4*time.Second)
	require.Greater(t, len(packets), 2)
	for _, packet := range packets {
		got := p.peek(p.s, packet)
		assert.Equal(t, 100-int(got.Offset)/2, len(got.Data))
		assert.Equal(t, got.Offset == 100, got.Close == codec.CloseStream)
	}
}

func TestThreeLaterAcksResendAtOnce(t *testing.T) {
	p := connect(t, defaults)
	p.write(p.open(p.c, 0), 40*maxSegment)
	at, first := p.alone(p.c, 100*ms)
	require.Len(t, at, 10, "the first congestion window")
	for i, packet := range first[1:4] {
		p.give(p.s, packet)
		_, acks := p.alone(p.s, 25*ms)
		p.give(p.c, acks...)
		p.alone(p.c, 10*ms)
		assert.EqualValues(t, i/2, p.c.Stats().SegmentsResent)
	}
}

func TestWindowComesFromTheNewestPacket(t *testing.T) {
	p := connect(t, defaults)
	assert.EqualValues(t, 65535, p.c.peerWindow)
	older := p.craft(p.s, codec.Payload{Acks: []codec.Ack{{}}, Window: 1 << 30})
	p.give(p.c, p.craft(p.s, codec.Payload{Acks: []codec.Ack{{}}, Window: 3 * maxSegment}), older, p.craft(p.s, codec.Payload{}))
	p.write(p.open(p.c, 0), 10*maxSegment)
	at, _ := p.alone(p.c, 100*ms)
	assert.Len(t, at, 3)
}

// stall fills the server's buffer from stream 0, which has more to send.
func stall(t *testing.T) (*pair, *Stream) {
	p := connect(t, defaults)
	s := p.open(p.c, 0)
	for range 2 {
		p.write(s, 100<<10)
		p.settle()
	}
	require.Equal(t, defaults.Buffer, p.s.Stats().Buffered)
	return p, p.open(p.s, 0)
}

func TestShutWindowIsProbedAndReopened(t *testing.T) {
	p, reader := stall(t)
	at, probes := p.alone(p.c, 4*time.Second)
	require.Len(t, at, 4)
	assert.Equal(t, times(ms, 400, 800, 1600), []time.Duration{at[1] - at[0], at[2] - at[1], at[3] - at[2]})
	p.give(p.s, probes...)
	p.settle()
	assert.Equal(t, defaults.Buffer, p.s.Stats().Buffered)
	assert.EqualValues(t, 4, p.s.Stats().SegmentsRefused)

	got := len(drain(reader))
	p.settle() // far sooner than the next probe
	assert.Equal(t, 200<<10, got+len(drain(reader)))
}

func TestStalledStreamLeavesRoomForAnother(t *testing.T) {
	p, _ := stall(t)
	p.write(p.open(p.c, 1), 3000)
	reader, got := p.open(p.s, 1), 0
	for range 60 {
		p.settle()
		got += len(drain(reader))
	}
	assert.Equal(t, 3000, got)
}

func TestAtMost256StreamsAndEachIDOnce(t *testing.T) {
	p := connect(t, defaults)
	for id := range uint32(256) {
		require.True(t, p.acked(codec.Payload{Stream: id, Close: codec.CloseStream}))
	}
	extra := codec.Payload{Stream: 256, Data: []byte("x")}
	assert.False(t, p.acked(extra))
	_, err := p.s.OpenStream(999)
	assert.ErrorIs(t, err, ErrTooManyStreams)

	p.open(p.s, 0).Close()
	p.settle()
	assert.True(t, p.acked(codec.Payload{Data: []byte("again")}))
	assert.NotContains(t, p.s.streams, uint32(0))
	_, err = p.s.OpenStream(0)
	assert.ErrorIs(t, err, ErrStreamUsed)
	assert.True(t, p.acked(extra))
}

func TestScatteredBytesStayWithinTheBuffer(t *testing.T) {
	for _, stride := range []uint64{2, pageSize, 1 << 40} {
		p := connect(t, defaults)
		for n := range uint64(1000) {
			p.give(p.s, p.craft(p.c, codec.Payload{Stream: uint32(n % 2), Offset: (n + 1) * stride, Data: []byte{1}}))
		}
		pages, gaps := 0, 0
		for _, s := range p.s.streams {
			pages += s.in.data.len()
			gaps += len(s.in.arrived.Held())
		}
		assert.LessOrEqual(t, pages, defaults.Buffer/pageSize+2)
		assert.Less(t, gaps, 200)
	}
}

func TestStalledStreamsLeaveTheProbesToOneThatIsRead(t *testing.T) {
	p, _ := stall(t)
	for id := range uint32(12) {
		p.write(p.open(p.c, 2+id), 2*maxSegment)
	}
	p.write(p.open(p.c, 1), 12*maxSegment)
	reader, got, sent := p.open(p.s, 1), 0, p.c.Stats().PacketsSent
	const rtos = 100
	for range rtos * 4 {
		p.settle()
		got += len(drain(reader))
	}
	assert.Equal(t, 12*maxSegment, got)
	assert.LessOrEqual(t, p.c.Stats().PacketsSent-sent, uint64(rtos))
}

func TestRefusedStreamDoesNotStopTheOthers(t *testing.T) {
	p := connect(t, defaults)
	for id := range uint32(MaxStreams - 1) {
		p.open(p.s, 1000+id) // of which the client knows nothing
	}
	reader, writer := p.open(p.s, 0), p.open(p.c, 0)
	p.write(p.open(p.c, 1), 100<<10)
	p.settle()
	require.Positive(t, p.s.Stats().SegmentsRefused)

	p.write(writer, 20<<10)
	writer.CloseWrite()
	reader.CloseWrite()
	for range 200 {
		p.settle()
	}
	require.Equal(t, 20<<10, len(drain(reader))) // which frees a place
	for range 400 {
		p.settle()
	}
	assert.Equal(t, 100<<10, len(drain(p.open(p.s, 1))))
}

func TestRefusedStreamThatFillsTheWindowLeavesProbes(t *testing.T) {
	cfg := defaults
	cfg.Buffer = 10 * maxSegment // one first flight
	p := connect(t, cfg)
	reader, writer := p.open(p.s, 0), p.open(p.c, 0)
	p.write(writer, 1)
	p.settle()
	drain(reader)
	for id := range uint32(MaxStreams - 1) {
		p.open(p.s, 1000+id)
	}
	p.write(p.open(p.c, 1), cfg.Buffer)
	p.settle()
	p.write(writer, 3*maxSegment)
	for range 100 {
		p.settle()
	}
	assert.Equal(t, 3*maxSegment, len(drain(reader)))
}
