//go:build interop

package wiresocket_test

import (
	"context"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wiresocket"
)

// transferUntilSize goes on sending until packets are within 2% of this UDP payload.
func transferUntilSize(t *testing.T, p *pair, payload int) {
	t.Helper()
	ctx, cancel := context.WithTimeout(p.ctx, time.Minute)
	defer cancel()
	defer context.AfterFunc(ctx, func() { p.client.Abort(wiresocket.Reason{Text: "the size was not found"}) })()
	for {
		p.transfer(100, 10_000)
		if size := p.client.Stats().PacketSize; size <= payload && size >= payload*98/100 {
			break
		}
		time.Sleep(5 * time.Millisecond)
	}
	require.NoError(t, p.client.Err())
}

func udpPayload(addr netip.Addr, mtu int) int {
	if addr.Is4() {
		return mtu - 28
	}
	return mtu - 48
}

// Here the kernel refuses what is too large, with EMSGSIZE.
func TestNamespacesWithAChangingInterfaceMTU(t *testing.T) {
	for _, family := range []string{"IPv4", "IPv6"} {
		t.Run(family, func(t *testing.T) {
			a, b := joinNamespaces(newNamespace(t), newNamespace(t), 1)
			addr, mtus := b.v4, []int{9000, 1500, 1280, 576}
			if family == "IPv6" {
				addr = b.v6
				mtus = mtus[:3]
			}
			a.setMTU(mtus[0])
			b.setMTU(mtus[0])
			p := setup{}.connectAcross(t, a.namespace, b.namespace, addr)
			for _, mtu := range mtus {
				a.setMTU(mtu)
				b.setMTU(mtu)
				transferUntilSize(t, p, udpPayload(addr, mtu))
			}
		})
	}
}

// Here packets vanish at a router, since its ICMP messages are not believed.
func TestNamespacesWithAChangingMTUBehindARouter(t *testing.T) {
	for _, v1 := range []bool{false, true} {
		router := newNamespace(t)
		client, near := joinNamespaces(newNamespace(t), router, 1)
		far, server := joinNamespaces(router, newNamespace(t), 2)
		router.run("sh", "-c", "echo 1 >/proc/sys/net/ipv4/ip_forward")
		client.run("ip", "route", "add", "default", "via", near.v4.String())
		server.run("ip", "route", "add", "default", "via", far.v4.String())

		p := setup{client: wiresocket.DialConfig{V1Only: v1}}.connectAcross(t, client.namespace, server.namespace, server.v4)
		largest := 1472
		if v1 {
			largest = 1232
		}
		transferUntilSize(t, p, largest)
		far.setMTU(1000)
		transferUntilSize(t, p, 972)
		far.setMTU(1500)
		transferUntilSize(t, p, largest)
	}
}
