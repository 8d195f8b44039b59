package core

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/protocols/tomtp/codec"
)

func TestBadPacketsChangeOnlyACounter(t *testing.T) {
	p := connect(t, defaults)
	good := p.craft(p.c, codec.Payload{Close: codec.CloseStream, Data: []byte("abc")})
	p.give(p.s, good)
	p.pull(p.s)
	next := p.craft(p.c, codec.Payload{})
	forged := slices.Clone(next)
	forged[len(forged)-1]++
	p.c.sn++
	cut := must(p.c.session.Seal(nil, codec.Packet{Type: codec.Data, SN: p.c.sn, Payload: make([]byte, 12)}))

	want := *p.s
	want.stats.Replayed = 1
	want.stats.Unauthentic = 2
	want.stats.Malformed = 6
	for _, bad := range [][]byte{
		good, forged, p.craft(p.s, codec.Payload{}), nil, next[:39], cut,
		p.craft(p.c, codec.Payload{Offset: 3, Data: []byte("beyond the end")}),
		p.craft(p.c, codec.Payload{Offset: 2, Close: codec.CloseStream}),
		p.craft(p.c, codec.Payload{Stream: 1, Offset: noEnd, Data: []byte("wraps")}),
	} {
		p.s.Receive(p.now+time.Second, elsewhere, bad)
	}
	want.sn++ // for the reflected one
	assert.Equal(t, want, *p.s)
	p.give(p.s, next)
	assert.Equal(t, want.stats.PacketsReceived+1, p.s.stats.PacketsReceived)
}

func TestOnlyTheNewestPacketMovesTheAddress(t *testing.T) {
	p := connect(t, defaults)
	older, newer := p.craft(p.c, codec.Payload{}), p.craft(p.c, codec.Payload{})
	p.s.Receive(p.now, elsewhere, newer)
	p.s.Receive(p.now, clientAt, older)
	assert.Equal(t, elsewhere.Addr, p.s.RemoteAddr())
}

func TestIdleConnectionKeepsAliveAndTimesOut(t *testing.T) {
	p := connect(t, defaults)
	p.now = p.s.heardAt
	at, _ := p.alone(p.s, idleTimeout-1)
	assert.Equal(t, times(time.Second, 10, 20), at)
	require.NoError(t, p.s.Err())
	p.alone(p.s, 1)
	assert.ErrorIs(t, p.s.Err(), ErrTimeout)
}

func TestCloseIsSentThreeTimes(t *testing.T) {
	p := connect(t, defaults)
	p.c.Close(p.now)
	at, closes := p.alone(p.c, time.Second)
	assert.Equal(t, times(ms, 0, 200, 400), at)
	assert.True(t, p.c.Done())
	for _, packet := range closes {
		p.give(p.s, packet)
		assert.Equal(t, codec.CloseConn, p.peek(p.c, p.one(p.s)).Close)
	}
	assert.ErrorIs(t, p.s.Err(), ErrClosedByPeer)
	assert.Equal(t, p.now+600*ms, p.s.Deadline())
	at, _ = p.alone(p.s, 600*ms)
	assert.True(t, len(at) == 0 && p.s.Done())
}

func TestAnAnswerIsNotAnswered(t *testing.T) {
	p := connect(t, defaults)
	p.c.Close(p.now)
	p.give(p.s, p.one(p.c))
	p.give(p.c, p.one(p.s))
	assert.Empty(t, p.pull(p.c))
	assert.True(t, p.c.Done())
}

func TestRolloverIsOnceAndForOneDirection(t *testing.T) {
	p := connect(t, defaults)
	late, tooLate := p.craft(p.c, codec.Payload{}), p.craft(p.c, codec.Payload{})
	p.c.cfg.RolloverAfter = p.c.sn
	p.c.cfg.CloseAfter = 3
	s := p.open(p.c, 0)
	p.write(s, 10)
	packets := p.pull(p.c)
	require.Len(t, packets, 2)
	assert.EqualValues(t, codec.Data0, packets[0][1])
	p.give(p.s, packets[1]) // DATA_0 is lost
	assert.Len(t, drain(p.open(p.s, 0)), 10)
	p.give(p.c, p.one(p.s))
	assert.True(t, p.c.Flushed() && !p.c.Stats().PeerRolledOver)

	p.alone(p.s, 600*ms-1)
	p.s.Receive(p.now, elsewhere, late)
	assert.Zero(t, p.s.Stats().Unauthentic+p.s.Stats().AddressChanges)
	p.alone(p.s, 1)
	p.give(p.s, tooLate)
	assert.EqualValues(t, 1, p.s.Stats().Unauthentic)

	p.write(s, 10*maxSegment)
	p.settle()
	assert.ErrorIs(t, p.c.Err(), ErrKeysExhausted)
	assert.ErrorIs(t, p.s.Err(), ErrClosedByPeer)
}

func TestSteadyTransferFillsPacketsAndAllocatesNothing(t *testing.T) {
	p := connect(t, defaults)
	w, r := p.open(p.c, 0), p.open(p.s, 0)
	buf, short, read := make([]byte, 30*maxSegment), 0, 0
	round := func() {
		_, _ = w.Write(buf)
		for _, ends := range [...][2]*Conn{{p.c, p.s}, {p.s, p.c}} {
			p.now += ms
			ends[0].Pull(p.now, &p.batch)
			for _, m := range p.batch.Messages() {
				for d := range m.Datagrams() {
					p.give(ends[1], d)
					if ends[0] == p.c && len(d) < codec.PacketSize {
						short++
					}
				}
			}
			p.batch.Reset()
		}
		n, _ := r.Read(buf)
		read += n
	}
	for range 200 {
		round()
	}
	short = 0
	read = 0
	allocs := testing.AllocsPerRun(100, round)
	assert.Greater(t, read, 90*len(buf))
	assert.Zero(t, short)
	if !raceEnabled { // under which pools lose items on purpose
		assert.Zero(t, allocs)
	}
}

// FuzzPeer plays a peer that holds the keys. Its input is payloads, each after its length.
func FuzzPeer(f *testing.F) {
	for _, payload := range []codec.Payload{
		{Offset: 5, Data: []byte("abc"), Close: codec.CloseStream},
		{Acks: []codec.Ack{{Len: maxSegment}, {Offset: 2 * maxSegment, Len: maxSegment}}, Window: 1},
		{Close: codec.CloseConn},
	} {
		b := must(payload.Append(nil))
		f.Add(append([]byte{byte(len(b))}, b...))
	}
	f.Fuzz(func(t *testing.T, script []byte) {
		p := connect(t, defaults)
		s := p.open(p.s, 0)
		p.write(s, 20_000)
		for len(script) > 0 {
			p.alone(p.s, time.Duration(script[0])*ms)
			n := min(int(script[0]), len(script)-1)
			p.c.sn++
			if packet, err := p.c.session.Seal(nil, codec.Packet{Type: codec.Data, SN: p.c.sn, Payload: script[1 : 1+n]}); err == nil {
				p.give(p.s, packet)
			}
			drain(s)
			require.LessOrEqual(t, uint(p.s.buffered), uint(defaults.Buffer+MaxStreams*maxSegment))
			require.LessOrEqual(t, p.s.unacked, uint64(p.s.held))
			script = script[1+n:]
		}
	})
}
