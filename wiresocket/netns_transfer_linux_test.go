//go:build interop

package wiresocket_test

import (
	"net/netip"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wiresocket"
)

// connectAcross listens on addr in the server's namespace, and dials from the client's.
func (s setup) connectAcross(t *testing.T, client, server *namespace, addr netip.Addr) *pair {
	p := &pair{t: t, ctx: t.Context()}
	server.do(func() (err error) {
		p.listener, err = wiresocket.Listen(netip.AddrPortFrom(addr, 0).String(), s.server)
		return err
	})
	t.Cleanup(func() { _ = p.listener.Close() })
	client.do(func() (err error) {
		p.client, err = wiresocket.Dial(p.ctx, p.listener.URL(), s.client)
		return err
	})
	t.Cleanup(func() { p.client.Abort(wiresocket.Reason{}) })
	var err error
	p.server, err = p.listener.Accept(p.ctx)
	require.NoError(t, err)
	return p
}

func TestNamespacesCarryATransferInBothFamilies(t *testing.T) {
	a, b := joinNamespaces(newNamespace(t), newNamespace(t), 1)
	a.setMTU(1400)
	b.setMTU(1400)
	for _, addr := range []netip.Addr{b.v4, b.v6} {
		setup{}.connectAcross(t, a.namespace, b.namespace, addr).transfer(100, 10_000)
	}
}
