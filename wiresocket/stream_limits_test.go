package wiresocket_test

import (
	"errors"
	"io"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket"
)

func TestIdleStreamsAreSmallAndClosedOnesLeaveNothing(t *testing.T) {
	const count = 50_000
	narrow := simnet.Link{Delay: time.Millisecond, Rate: 10_000_000, Queue: 10 * time.Millisecond} // so that the network holds little
	setup{link: narrow, server: wiresocket.ServerConfig{MaxStreams: 1 << 20}}.run(t, func(t *testing.T, p *pair) {
		ends := make([]*wiresocket.Stream, 0, 2*count)
		p.transfer(100, 1000)
		before, goroutines := heapInUse(), countGoroutines()
		one := []byte{1}
		for range count {
			s := openStream(t, p.client)
			_, err := s.Write(one)
			require.NoError(t, err)
			ends = append(ends, s)
		}
		for range count {
			s := acceptStream(t, p.server)
			_, err := s.Read(one)
			require.NoError(t, err)
			ends = append(ends, s)
		}
		time.Sleep(time.Minute)
		each := (heapInUse() - before) / count
		t.Logf("both ends of an idle stream take %d bytes", each)
		assert.Less(t, each, int64(512))
		assert.Equal(t, goroutines, countGoroutines())
		assert.InEpsilon(t, each*count/2, p.server.Stats().Buffered, 0.25, "they are counted as they are allocated")

		for _, s := range ends {
			require.NoError(t, s.Close())
		}
		clear(ends)
		time.Sleep(time.Minute)
		assert.Less(t, heapInUse()-before, int64(4*count), "the sockets keep their lists of items")
		assert.Less(t, p.server.Stats().Buffered, 2<<10)
	})
}

// BenchmarkStreamChurn reports how much the heap has grown after all its streams. Run it
// with -benchtime 10000000x.
func BenchmarkStreamChurn(b *testing.B) {
	ln, err := wiresocket.Listen("127.0.0.1:0", wiresocket.ServerConfig{})
	require.NoError(b, err)
	client, err := wiresocket.Dial(b.Context(), ln.URL(), wiresocket.DialConfig{})
	require.NoError(b, err)
	before := heapInUse()
	var serving sync.WaitGroup
	serving.Go(func() {
		for s, err := ln.AllStreams().Accept(); err == nil; s, err = ln.AllStreams().Accept() {
			_, _ = io.Copy(io.Discard, s)
			_ = s.Close()
		}
	})
	request := make([]byte, 20)
	for b.Loop() {
		s, err := client.OpenStream(b.Context())
		if err == nil {
			_, err = s.Write(request)
			err = errors.Join(err, s.Close())
		}
		if err != nil {
			b.Fatal(err)
		}
	}
	require.NoError(b, client.Flush(b.Context()))
	b.ReportMetric(float64(heapInUse()-before), "heap-bytes")
	require.NoError(b, errors.Join(client.Close(), ln.Close()))
	serving.Wait()
}

// scriptedWithStreams is scriptedExtended for a peer that states FeatureStreams.
func (p *pair) scriptedWithStreams() *scripted {
	s := p.stranger().handshake(newKey(p.t), true)
	attach := attachItem(wire.Attach{Generation: 1})
	attach.Data = (&wire.Extensions{Features: uint32(wiresocket.FeatureStreams)}).Append(attach.Data)
	s.sendItems(attach)
	p.server = p.acceptOne()
	return s
}

type streamItem interface{ AppendItem([]byte) []byte }

func (s *scripted) sendStreamItems(items ...streamItem) {
	frame := []byte{0}
	for _, it := range items {
		frame = it.AppendItem(frame)
	}
	s.send(s.seal(wire.TypeData, frame))
	synctest.Wait()
}

func TestAPeerThatBreaksTheRulesOfStreamsIsClosed(t *testing.T) {
	x := []byte("x")
	beyondPool := make([]streamItem, 9)
	for i := range beyondPool {
		beyondPool[i] = &wire.StreamPiece{ID: 2 * uint64(i), Offset: 64<<10 - 1, Data: x}
	}
	for name, items := range map[string][]streamItem{
		"too many streams":     {&wire.StreamPiece{ID: 2 * 10}},
		"too many announced":   {&wire.StreamTotals{Opened: 11}},
		"one that is not":      {&wire.StreamPiece{ID: 1}},
		"beyond the window":    {&wire.StreamPiece{Offset: 64 << 10, Data: x}},
		"beyond the pool":      beyondPool,
		"beyond the end":       {&wire.StreamEnd{Ending: wire.StreamFinished}, &wire.StreamPiece{Data: x}},
		"an end too early":     {&wire.StreamPiece{Data: x}, &wire.StreamEnd{Ending: wire.StreamFinished}},
		"an end that moves":    {&wire.StreamEnd{Ending: wire.StreamFinished}, &wire.StreamEnd{Ending: wire.StreamAborted, Size: 1}},
		"received too much":    {&wire.StreamEnd{Ending: wire.StreamClosed, Received: 1}},
		"read too much":        {&wire.StreamCredit{Read: 1}},
		"released too much":    {&wire.StreamTotals{Released: 1}},
		"retired one too many": {&wire.StreamTotals{Retired: 1}},
	} {
		t.Run(name, func(t *testing.T) {
			serving(t, wiresocket.ServerConfig{MaxStreams: 10, MaxConnBuffer: 1 << 20, MaxChannelCredit: 64 << 10}, func(t *testing.T, p *pair) {
				s := p.scriptedWithStreams()
				s.sendStreamItems(items[:len(items)-1]...)
				time.Sleep(100 * time.Millisecond)
				require.NoError(t, p.server.Err())
				s.sendStreamItems(items[len(items)-1])
				assert.Contains(t, s.closeCauses(), wire.CauseViolation)
				require.ErrorIs(t, p.server.Err(), wiresocket.ErrViolation)
			})
		})
	}
}

func TestAPeerWithoutTheFeatureOpensNoStream(t *testing.T) {
	serving(t, wiresocket.ServerConfig{}, func(t *testing.T, p *pair) {
		p.scriptedExtended().sendStreamItems(&wire.StreamPiece{Data: []byte("x")})
		time.Sleep(time.Second)
		_, err := p.server.AcceptStream(p.ctx)
		require.ErrorIs(t, err, errors.ErrUnsupported)
		_, err = p.server.OpenStream(p.ctx)
		require.ErrorIs(t, err, errors.ErrUnsupported)
	})
}

func TestALeapInTheIDsCostsOneStream(t *testing.T) {
	serving(t, wiresocket.ServerConfig{MaxStreams: 1 << 24}, func(t *testing.T, p *pair) {
		p.scriptedWithStreams().sendStreamItems(&wire.StreamPiece{ID: 2 * (1<<24 - 1)})
		acceptStream(t, p.server)
		assert.Less(t, p.server.Stats().Buffered, 1<<10)
	})
}

func TestAbortingStreamsGivesAPeerNoMoreHandlers(t *testing.T) {
	const limit = 50
	setup{link: nearby, server: wiresocket.ServerConfig{MaxStreams: limit}}.run(t, func(t *testing.T, p *pair) {
		go func() {
			for s, err := p.client.OpenStream(p.ctx); err == nil; s, err = p.client.OpenStream(p.ctx) {
				_, _ = s.Write(make([]byte, 2000))
				_ = s.Abort(1)
			}
		}()
		for range 5 {
			time.Sleep(time.Second)
			var held []*wiresocket.Stream
			for s, err := p.server.TryAcceptStream(); err == nil; s, err = p.server.TryAcceptStream() {
				held = append(held, s)
			}
			require.Len(t, held, limit)
			assert.Less(t, p.server.Stats().Buffered, limit*512)
			for _, s := range held {
				require.NoError(t, s.Close())
			}
		}
	})
}

func TestUnreadStreamsCountAgainstTheServersMemory(t *testing.T) {
	const limit = 4 << 20
	setup{link: nearby, server: wiresocket.ServerConfig{MaxEndpointBuffer: limit}}.run(t, func(t *testing.T, p *pair) {
		for range 20 {
			s := openStream(t, p.client)
			go func() { _, _ = s.ReadFrom(zeros{}) }()
		}
		time.Sleep(3 * time.Second)
		assert.InDelta(t, limit*3/4, p.listener.Stats().Buffered, limit/4)

		other, err := p.tryDial(wiresocket.DialConfig{})
		require.NoError(t, err)
		go echoStreams(p.acceptOne())
		require.NoError(t, callEcho(p.ctx, other, 3<<20), "others are still served")
		p.server.Abort(wiresocket.Reason{})
		time.Sleep(time.Minute)
		assert.Zero(t, p.listener.Stats().Buffered)
	})
}

func TestTheStreamsOfAnEndedConnectionCountUntilItIsClosed(t *testing.T) {
	setup{link: nearby}.run(t, func(t *testing.T, p *pair) {
		for range 1000 {
			require.NoError(t, openStream(t, p.client).CloseWrite())
		}
		require.NoError(t, p.client.Close())
		time.Sleep(time.Minute)
		assert.Greater(t, p.listener.Stats().Buffered, int64(200_000))
		require.NoError(t, p.server.Close())
		assert.Zero(t, p.listener.Stats().Buffered)
	})
}
