package wiresocket_test

import (
	"math"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket"
)

func (s *scripted) sendAck(start, end uint64) {
	s.send(s.seal(wire.TypeData, wire.AppendAck([]byte{0}, 0, []reliability.Range{{Start: start, End: end}})))
}

func TestAnAckOfWhatWasNeverSentFreesNothing(t *testing.T) {
	for name, c := range map[string]struct {
		connect    func(*pair) *scripted
		lie, truth func(*scripted)
	}{
		"v1, cumulative": {
			(*pair).scriptedV1,
			func(s *scripted) { s.sendFrame(wire.Frame{Channel: 5, AckSeq: 1000, Window: 256}) },
			func(s *scripted) { s.sendFrame(wire.Frame{Channel: 5, AckSeq: 2, Window: 256}) },
		},
		"v1, selective": {
			(*pair).scriptedV1,
			func(s *scripted) {
				s.sendFrame(wire.Frame{Channel: 5, AckSeq: 1, AckBitmap: math.MaxUint64, Window: 256})
			},
			func(s *scripted) { s.sendFrame(wire.Frame{Channel: 5, AckSeq: 2, Window: 256}) },
		},
		"extended": {
			(*pair).scriptedExtended,
			func(s *scripted) { s.sendAck(0, 1000) },
			func(s *scripted) { s.sendAck(0, s.pair.server.Stats().PacketsSent) },
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				p := setup{}.listen(t)
				s := c.connect(p)
				s.send(s.seal(wire.TypeKeepalive, nil))
				time.Sleep(2 * time.Millisecond)
				ch := reliable(p.server, 5)
				require.NoError(t, ch.Send(p.ctx, wiresocket.Event{Payload: []byte("one")}))
				synctest.Wait()
				before := p.server.Stats()

				c.lie(s)
				time.Sleep(2 * time.Millisecond)
				assert.Zero(t, ch.Progress().Acked)
				assert.Equal(t, before.Window, p.server.Stats().Window)
				assert.Equal(t, before.InFlight, p.server.Stats().InFlight)

				c.truth(s)
				time.Sleep(2 * time.Millisecond)
				assert.EqualValues(t, 1, ch.Progress().Acked)
			})
		})
	}
}

func TestAcksAheadOfDeliveryCannotLiftTheRateLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const rate, seconds = 1 << 20, 5
		p := setup{server: wiresocket.ServerConfig{SendRateLimitBPS: rate}}.listen(t)
		s := p.scriptedExtended()
		s.sendItems(wire.Item{Kind: wire.ItemCredit, Window: 1 << 40})
		done := stream(p.ctx, reliable(p.server, 0), 1<<20, 1000)
		for range seconds * 1000 {
			time.Sleep(time.Millisecond)
			s.sendAck(0, p.server.Stats().PacketsSent) // some are still on the link
		}
		sent := p.server.Stats().BytesSent
		assert.Greater(t, sent, uint64(rate*seconds))
		assert.LessOrEqual(t, sent, uint64(rate*(seconds+2)+2000), "the rate, and one burst of twice that")
		p.server.Abort(wiresocket.Reason{})
		assert.Error(t, <-done)
	})
}
