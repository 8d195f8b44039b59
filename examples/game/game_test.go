package main

import (
	"context"
	"net/netip"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wiresocket"
)

func TestStalledPlayersDelayNoTick(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network := simnet.New(1)
		endpoint := func(host byte) *wiresocket.Endpoint {
			socket, err := network.Listen(netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, host}), 9000))
			require.NoError(t, err)
			e := wiresocket.NewEndpoint(socket)
			t.Cleanup(func() { assert.NoError(t, e.Close()) })
			return e
		}
		ln, err := endpoint(100).Listen(wiresocket.ServerConfig{})
		require.NoError(t, err)

		const ticks = 60 * 30
		ctx, cancel := context.WithTimeout(t.Context(), ticks*tick+tick/2)
		defer cancel()
		var healthy, cutOff bot
		var playing sync.WaitGroup
		for i, b := range []*bot{&healthy, {stalled: true}, &cutOff} {
			e := endpoint(byte(1 + i))
			path := network.Connect(e.LocalAddr(), ln.Addr(), simnet.Link{Delay: 20 * time.Millisecond, Loss: 0.02})
			if b == &cutOff {
				time.AfterFunc(2*time.Second, func() { path.SetOutage(true) })
			}
			playing.Go(func() {
				if conn, err := e.Dial(ctx, ln.URL(), wiresocket.DialConfig{}); assert.NoError(t, err) {
					b.play(ctx, conn)
				}
			})
		}
		s := newServer(ln.Inbox())
		s.run(ctx)
		playing.Wait()

		assert.EqualValues(t, ticks, s.ticks)
		assert.Zero(t, s.longest, "virtual time passes only while a call waits")
		assert.Greater(t, healthy.snapshots, ticks*9/10)
		assert.InDelta(t, healthy.steps, healthy.receipts, 20, "only the last are under way")
		require.Len(t, s.players, 3)
		for _, p := range s.players {
			assert.Less(t, p.snapshots.Queued(), 50, "no more than one snapshot waits")
		}
	})
}
