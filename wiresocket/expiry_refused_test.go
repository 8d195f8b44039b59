package wiresocket_test

import (
	"context"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket"
)

func TestKeysExpireThoughEveryPacketHasARefusedPiece(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var handshakes atomic.Int32
		p := setup{server: wiresocket.ServerConfig{
			RekeyAfterTime: 10 * time.Second, SessionTimeout: 10 * time.Second,
			Authorize: func(context.Context, wiresocket.PublicKey) bool { return handshakes.Add(1) == 1 },
		}}.listen(t)
		s := p.scriptedExtended()
		offset := uint64(0)
		scattered := func() wire.Item {
			offset += 2
			return wire.Item{Kind: wire.ItemPiece, Value: offset, Data: []byte{0}}
		}
		for range 170 { // more gaps than a channel keeps
			pieces := make([]wire.Item, 100)
			for i := range pieces {
				pieces[i] = scattered()
			}
			s.sendItems(pieces...)
			time.Sleep(time.Millisecond)
		}
		event := wire.Item{Kind: wire.ItemEvents, Data: wire.AppendEvent(nil, wire.Event{Type: 1})}
		for range 30 {
			s.sendItems(event, scattered())
			time.Sleep(time.Second)
		}
		require.Positive(t, p.server.Stats().Drops.NoRoom)
		require.ErrorIs(t, p.server.Err(), wiresocket.ErrTimeout)
	})
}
