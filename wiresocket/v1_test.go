package wiresocket_test

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket"
)

// againstV1 calls f with a server and a scripted client that has not spoken yet.
func againstV1(t *testing.T, f func(*testing.T, *pair, *scripted)) {
	synctest.Test(t, func(t *testing.T) {
		p := setup{link: lan}.listen(t)
		f(t, p, p.scriptedV1())
	})
}

func TestAV1ServerHoldsBackUntilItsClientSpeaks(t *testing.T) {
	againstV1(t, func(t *testing.T, p *pair, s *scripted) {
		for range 100 {
			require.NoError(t, reliable(p.server, 5).TrySend(wiresocket.Event{Payload: make([]byte, 100)}))
		}
		time.Sleep(30 * time.Second)
		assert.LessOrEqual(t, len(s.response)+totalSize(s.received()), 3*wire.InitSize)

		s.send(s.seal(wire.TypeKeepalive, nil))
		assert.NotEmpty(t, s.frames(5*time.Millisecond, 5))
	})
}

func TestARepeatedInitDrawsTheSameResponse(t *testing.T) {
	againstV1(t, func(t *testing.T, p *pair, s *scripted) {
		for range 1000 {
			s.send(s.init)
		}
		time.Sleep(time.Second)
		answers := s.received()
		require.Len(t, answers, 1000)
		assert.Equal(t, s.response, answers[999])
		assert.Equal(t, 1, p.listener.Stats().Conns)

		p.server.Abort(wiresocket.Reason{})
		time.Sleep(time.Second)
		s.received()
		s.send(s.init)
		time.Sleep(time.Second)
		assert.Empty(t, s.received(), "nor does it open a session when its own has ended")
	})
}

func TestASequencedFrameIsAcknowledgedAndLeavesOurDirectionAlone(t *testing.T) {
	againstV1(t, func(t *testing.T, p *pair, s *scripted) {
		s.sendFrame(wire.Frame{Channel: 255, Seq: 2}, wire.Event{Type: 2})
		assert.Equal(t, []uint64{1, 1, 256}, ackOf(t, s.frames(5*time.Millisecond, 255)))
		s.sendFrame(wire.Frame{Channel: 255, Seq: 1}, wire.Event{Type: 1})
		assert.Equal(t, []uint64{3, 0, 256}, ackOf(t, s.frames(5*time.Millisecond, 255)))

		ch := p.server.Channel(255)
		for want := range uint8(2) {
			e, err := ch.TryRecv(nil)
			require.NoError(t, err)
			assert.Equal(t, want+1, e.Type)
		}
		require.NoError(t, ch.TrySend(wiresocket.Event{}))
		frames := s.frames(time.Second, 255)
		require.Len(t, frames, 1)
		assert.Zero(t, frames[0].Seq)
	})
}

func ackOf(t *testing.T, frames []wire.Frame) []uint64 {
	require.Len(t, frames, 1)
	return []uint64{uint64(frames[0].AckSeq), frames[0].AckBitmap, uint64(frames[0].Window)}
}

func TestAChannelGivesUpNoSoonerThanTheSpecificationWould(t *testing.T) {
	againstV1(t, func(t *testing.T, p *pair, s *scripted) {
		s.send(s.seal(wire.TypeKeepalive, nil))
		time.Sleep(5 * time.Millisecond)
		start := time.Now()
		err := <-stream(p.ctx, reliable(p.server, 5), 1, 8)
		require.ErrorIs(t, err, wiresocket.ErrUnanswered)
		assert.InDelta(t, 143, time.Since(start).Seconds(), 2)
		assert.NoError(t, p.server.Err())
	})
}

func TestDisconnectIsSentSeveralTimesWithNewCounters(t *testing.T) {
	againstV1(t, func(t *testing.T, p *pair, s *scripted) {
		s.send(s.seal(wire.TypeKeepalive, nil))
		assert.Empty(t, s.packets(time.Second), "a keepalive is not answered")
		require.NoError(t, p.server.Close())
		packets := s.packets(time.Second) // which fails on a repeated counter
		require.Len(t, packets, 3)
		for _, packet := range packets {
			assert.Equal(t, wire.TypeDisconnect, packet.Type)
		}
	})
}

func TestAResentFrameKeepsItsBytesAndItsID(t *testing.T) {
	againstV1(t, func(t *testing.T, p *pair, s *scripted) {
		s.sendFrame(wire.Frame{Channel: 5, Seq: 1}, wire.Event{})
		_, err := p.server.Channel(5).Recv(p.ctx)
		require.NoError(t, err)
		require.NoError(t, reliable(p.server, 5).TrySend(wiresocket.Event{Payload: make([]byte, 2*transport.DefaultMaxPacketSize)}))

		copies := map[string]int{}
		for _, packet := range s.packets(time.Second) {
			if packet.Type == wire.TypeFragment {
				copies[string(packet.Plaintext)]++
			}
		}
		require.Len(t, copies, 3)
		for _, n := range copies {
			assert.Greater(t, n, 2)
		}
	})
}

func TestUnreadUnreliableEventsGiveWayToALargeReliableOne(t *testing.T) {
	setup{server: wiresocket.ServerConfig{MaxConnBuffer: 1 << 20}}.bothProfiles(t, func(t *testing.T, p *pair) {
		ctx, cancel := context.WithTimeout(p.ctx, time.Minute)
		defer cancel()
		for range 1500 {
			require.NoError(t, p.client.Channel(1).Send(ctx, wiresocket.Event{Payload: make([]byte, 1000)}))
		}
		time.Sleep(time.Second)

		ch := reliable(p.client, 2)
		require.NoError(t, ch.Send(ctx, wiresocket.Event{Payload: make([]byte, 100_000)}))
		require.NoError(t, ch.Flush(ctx))
	})
}

func TestFramesThatDoNotFitBesideUnreadEventsTakeTurns(t *testing.T) {
	setup{server: wiresocket.ServerConfig{MaxConnBuffer: 1 << 20}}.bothProfiles(t, func(t *testing.T, p *pair) {
		const size = 600_000
		ctx, cancel := context.WithTimeout(p.ctx, 15*time.Second) // less than a partial frame's life
		defer cancel()
		require.NoError(t, <-stream(ctx, reliable(p.client, 1), 1, 100_000)) // and it stays unread

		a, b := stream(ctx, reliable(p.client, 2), 1, size), stream(ctx, reliable(p.client, 3), 1, size)
		got := make(chan error, 2)
		for _, id := range []uint8{2, 3} {
			go func() {
				_, err := p.server.Channel(id).Recv(ctx)
				got <- err
			}()
		}
		require.NoError(t, errors.Join(<-got, <-got, <-a, <-b))
	})
}

func TestAStalledChannelDoesNotStopTheOthersAtAV1Rekey(t *testing.T) {
	setup{
		link:   simnet.Link{Delay: 20 * time.Millisecond},
		client: wiresocket.DialConfig{V1Only: true, Persistent: true, RekeyAfterTime: 10 * time.Second},
		server: wiresocket.ServerConfig{MaxChannelCredit: 16 << 10},
	}.run(t, func(t *testing.T, p *pair) {
		const count, size = 40, 10_000
		stalled := stream(p.ctx, reliable(p.client, 1), count, size)
		time.Sleep(20 * time.Second)

		ctx, cancel := context.WithTimeout(p.ctx, time.Minute)
		defer cancel()
		other := reliable(p.client, 2)
		require.NoError(t, other.Send(ctx, wiresocket.Event{Type: 1}))
		require.NoError(t, other.Flush(ctx))

		// Once it is read, the rekey goes ahead, and the rest comes on a new connection.
		read := 0
		for conn := p.server; read < count; {
			_, err := conn.Channel(1).Recv(ctx)
			if err == nil {
				read++
				continue
			}
			require.ErrorIs(t, err, wiresocket.ErrClosedByPeer)
			conn, err = p.listener.Accept(ctx)
			require.NoError(t, err)
		}
		require.NoError(t, <-stalled)
		time.Sleep(5 * time.Second)
		require.Positive(t, p.client.Stats().Rekeys)
	})
}
