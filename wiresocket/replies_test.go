package wiresocket_test

import (
	"bytes"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket"
)

// Each close of a channel is owed an answer, which waits until it is acknowledged.
func TestAnswersToClosesThatAreNeverAcknowledgedStayWithinTheBuffer(t *testing.T) {
	const buffer = 256 << 10
	serving(t, wiresocket.ServerConfig{MaxConnBuffer: buffer}, func(t *testing.T, p *pair) {
		s := p.scriptedExtended()
		closes := bytes.Repeat(wire.AppendEvent(nil, wire.Event{Type: wire.CloseEvent}), 390)
		for n := range 300 {
			s.sendItems(wire.Item{Kind: wire.ItemPiece, Value: uint64(n * len(closes)), Data: closes})
			time.Sleep(2 * time.Millisecond)
			for _, err := p.server.TryRecv(nil); err == nil; {
				_, err = p.server.TryRecv(nil)
			}
		}
		assert.Less(t, p.server.Stats().Buffered, buffer)
	})
}

// The answers are counted off as they are acknowledged, so an honest peer meets no limit.
func TestAChannelCanBeReopenedWithoutEnd(t *testing.T) {
	setup{link: lan, server: wiresocket.ServerConfig{MaxConnBuffer: 256 << 10}}.run(t, func(t *testing.T, p *pair) {
		for range 6000 {
			require.NoError(t, p.client.Channel(5).Close())
			e, err := p.server.Recv(p.ctx)
			require.NoError(t, err)
			require.EqualValues(t, wiresocket.CloseEvent, e.Type)
		}
		assert.Zero(t, p.server.Stats().Drops.NoRoom)
	})
}

func TestRepliesThatAreNeverAcknowledgedAreNotRememberedForEver(t *testing.T) {
	for name, item := range map[string]func(n int) wire.Item{
		"proofs": func(n int) wire.Item { return wire.Item{Kind: wire.ItemChallenge, Value: uint64(n)} },
		"credits": func(n int) wire.Item {
			event := wire.AppendEvent(nil, wire.Event{Payload: make([]byte, 500)})
			return wire.Item{Kind: wire.ItemPiece, Value: uint64(n * len(event)), Data: event}
		},
	} {
		t.Run(name, func(t *testing.T) {
			serving(t, wiresocket.ServerConfig{MaxChannelCredit: 1 << 10}, func(t *testing.T, p *pair) {
				s, most := p.scriptedExtended(), 0
				for n := range 6000 {
					s.sendItems(item(n))
					time.Sleep(100 * time.Microsecond)
					_, _ = p.server.TryRecv(nil)
					most = max(most, p.server.Stats().InFlight)
				}
				require.NoError(t, p.server.Err())
				assert.Greater(t, len(s.received()), 5000, "each draws a reply")
				assert.Less(t, most, 128<<10)
			})
		})
	}
}
