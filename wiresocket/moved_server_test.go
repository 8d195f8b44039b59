package wiresocket_test

import (
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wiresocket"
)

func TestARekeyStaysWithAServerThatHasMoved(t *testing.T) {
	setup{
		link:   simnet.Link{Delay: 75 * time.Millisecond}, // the response comes after the next address is tried
		client: wiresocket.DialConfig{RekeyAfterTime: 30 * time.Second},
	}.run(t, func(t *testing.T, p *pair) {
		p.transfer(1, 8)
		home := p.serverEnd.LocalAddr()
		moved := netip.AddrPortFrom(home.Addr(), home.Port()+1000)
		p.net.Rebind(home, moved)
		require.NoError(t, p.server.Channel(1).Send(p.ctx, wiresocket.Event{}))
		time.Sleep(40 * time.Second)
		require.Equal(t, moved, p.client.RemoteAddr())

		p.transfer(1, 8)
		time.Sleep(time.Second)
		require.EqualValues(t, 1, p.client.Stats().Rekeys)
		require.Equal(t, moved, p.client.RemoteAddr())
		p.transfer(1, 8)
	})
}
