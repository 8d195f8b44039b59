package channel

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// A streamRig is an Endpoint whose peer and application both follow a fuzzer's input.
type streamRig struct {
	t       *testing.T
	e       *Endpoint
	now     time.Duration
	number  uint64 // of the peer's next packet
	streams []*Stream
	read    map[uint64]uint64
	ends    map[uint64][]wire.StreamEnd // that the peer has sent
}

// The steps of a streamRig. Each takes four bytes: its kind, a stream, and two amounts.
const (
	stepPiece = iota
	stepCredit
	stepEnd
	stepTotals
	stepRawItem
	stepAck
	stepWait
	stepOpen
	stepAccept
	stepRead
	stepWrite
	stepEndHere
	streamSteps
)

const rigMaxStreams = 3

// amount maps a byte to a small number, to one of up to the pool's size, or to one near the limit of the wire.
func amount(b byte) uint64 {
	switch {
	case b < 128:
		return uint64(b)
	case b < 252:
		return uint64(b-127) * uint64(b-127) * 8
	default:
		return 1<<62 + 254 - uint64(b)
	}
}

// streamContent returns the bytes that the peer sends at an offset, so that pieces which overlap agree.
func streamContent(id, offset, n uint64) []byte { return noise[id+offset%(1<<17):][:n] }

func (r *streamRig) step(kind, which, a, b byte) {
	id := uint64(which % 10)
	item := []byte{0}
	switch kind {
	case stepPiece:
		r.receive((&wire.StreamPiece{ID: id, Offset: amount(a), Data: streamContent(id, amount(a), amount(b)%5000)}).AppendItem(item))
	case stepCredit:
		r.receive((&wire.StreamCredit{ID: id, Read: amount(a), Window: amount(b)}).AppendItem(item))
	case stepEnd:
		end := wire.StreamEnd{ID: id, Ending: wire.StreamEnding(1 + which/10%3), Size: amount(a), Received: amount(b)}
		r.ends[id] = append(r.ends[id], end)
		r.receive(end.AppendItem(item))
	case stepTotals:
		r.receive((&wire.StreamTotals{Opened: id, Retired: amount(a), Released: amount(b)}).AppendItem(item))
	case stepRawItem:
		r.receive((&wire.Item{Kind: wire.ItemStreamPiece + wire.ItemKind(which%4), Data: []byte{a, b}}).Append(item))
	case stepAck:
		if end := r.e.sink.next - min(r.e.sink.next, uint64(a%8)); end > 0 {
			r.receive(wire.AppendAck(item, 0, []reliability.Range{{Start: end - min(end, 1+uint64(b)), End: end}}))
		}
	case stepWait:
		r.now += time.Duration(a) * tick
	case stepOpen:
		if s, err := r.e.Set().Streams().Open(); err == nil {
			r.streams = append(r.streams, s)
		}
	case stepAccept:
		if s := r.e.Set().Streams().Accept(); s != nil {
			r.streams = append(r.streams, s)
		}
	default:
		if len(r.streams) > 0 {
			r.call(r.streams[int(which)%len(r.streams)], kind, a)
		}
	}
}

func (r *streamRig) receive(body []byte) {
	packet := append(make([]byte, headerSize), body...)
	header{number: r.number}.put(packet)
	r.number++
	if err := r.e.Receive(r.now, packet); err != nil && !errors.Is(err, wire.ErrMalformed) {
		require.ErrorIs(r.t, err, ErrViolation)
	}
}

func (r *streamRig) call(s *Stream, kind, a byte) {
	size := amount(a)%100_000 + 1
	switch {
	case kind == stepRead:
		r.checkRead(s, size)
	case kind == stepWrite:
		before := s.Written()
		n, err := s.Write(noise[:size])
		require.Equal(r.t, uint64(n) == size, err == nil)
		require.Equal(r.t, before+uint64(n), s.Written())
	case a%3 == 0:
		_ = s.CloseWrite() // the stream may have ended
	case a%3 == 1:
		_ = s.Close()
	default:
		_ = s.Abort(uint64(a))
	}
}

func (r *streamRig) checkRead(s *Stream, size uint64) {
	id, p, readable := s.ID(), make([]byte, size), s.Readable()
	n, err := s.Read(p)
	require.Equal(r.t, readable, !errors.Is(err, ErrWouldBlock))
	require.True(r.t, bytes.Equal(streamContent(id, r.read[id], uint64(n)), p[:n]), "stream %d has bytes that were not sent", id)
	r.read[id] += uint64(n)
	if !errors.Is(err, io.EOF) {
		return
	}
	for _, end := range r.ends[id] {
		if end.Size == r.read[id] && end.Ending != wire.StreamAborted {
			return
		}
	}
	r.t.Fatalf("stream %d gives EOF at %d, and its ends were %+v", id, r.read[id], r.ends[id])
}

// pull takes what the Endpoint has to send, which must parse and come to an end.
func (r *streamRig) pull() {
	for packets := 0; r.e.Deadline() <= r.now; packets++ {
		require.Less(r.t, packets, 10_000, "the Endpoint never falls idle")
		p := r.e.Pull(r.now, nil)
		h, body, ok := parseHeader(p, r.e.sink.next)
		require.Equal(r.t, p != nil, ok)
		if ok && !h.fragment {
			_, err := wire.ParseItems(nil, body)
			require.NoError(r.t, err)
		}
	}
}

func FuzzEndpointStreams(f *testing.F) {
	f.Add([]byte{
		stepPiece, 0, 10, 10, stepPiece, 0, 0, 10, stepEnd, 0, 20, 0, stepAccept, 0, 0, 0, stepRead, 0, 50, 0, stepRead, 0, 50, 0,
		stepWrite, 0, 150, 0, stepEndHere, 0, 1, 0, stepWait, 0, 9, 0, stepAck, 0, 0, 255,
	})
	f.Add([]byte{
		stepOpen, 0, 0, 0, stepWrite, 0, 240, 0, stepWait, 0, 9, 0, stepAck, 0, 0, 1, stepCredit, 1, 100, 250, stepTotals, 2, 0, 100,
		stepPiece, 1, 140, 140, stepEnd, 21, 160, 5, stepRead, 0, 9, 0, stepEndHere, 0, 2, 0,
	})
	for seed := range uint64(20) {
		random := rand.New(rand.NewPCG(seed, 0))
		input := []byte{stepOpen, 0, 0, 0, stepPiece, 0, 0, 99, stepAccept, 0, 0, 0}
		for range 30 {
			input = append(input, byte(random.IntN(streamSteps)), byte(random.IntN(2)), byte(random.IntN(2)*random.IntN(150)), 0)
		}
		f.Add(input)
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		cfg := EndpointConfig{Limits: small, Streams: &StreamsConfig{Server: true, MaxStreams: rigMaxStreams, PeerMaxStreams: rigMaxStreams}}
		r := &streamRig{t: t, e: newEndpoint(t, cfg), read: map[uint64]uint64{}, ends: map[uint64][]wire.StreamEnd{}}
		set := r.e.Set()
		for ; len(input) >= 4; input = input[4:] {
			r.step(input[0]%streamSteps, input[1], input[2], input[3])
			r.pull()
			unread, _ := set.Memory().Backlog()
			require.LessOrEqual(t, unread, int64(small.Buffer/2))
			require.LessOrEqual(t, set.streams.Held(), small.Buffer+(len(r.streams)+rigMaxStreams)*5*pageSize)
		}
		set.Close(nil)
		set.Memory().Discard()
		for _, s := range r.streams {
			_ = s.Close() // it may be closed already
		}
		require.Zero(t, set.Streams().InUse())
		require.Zero(t, set.streams.Held())
	})
}
