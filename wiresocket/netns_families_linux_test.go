//go:build interop

package wiresocket_test

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/wiresocket"
)

// bothFamilies resolves every name to an address of each family.
type bothFamilies struct{ v4, v6 netip.Addr }

func (b bothFamilies) LookupNetIP(context.Context, string, string) ([]netip.Addr, error) {
	return []netip.Addr{b.v6, b.v4}, nil
}

// Package net tests once in a process whether a socket can carry both families, by binding one to
// 127.0.0.1. Without that address it behaves as on OpenBSD, so this test runs itself in a new process.
func TestNamespacesWithoutDualStack(t *testing.T) {
	const ipv6Variable = "WIRESOCKET_TEST_IPV6"
	host := bothFamilies{v4: netip.MustParseAddr("10.0.0.1"), v6: netip.MustParseAddr("fd00::1")}
	if os.Getenv(ipv6Variable) == "" {
		n := newNamespace(t)
		n.run("ip", "address", "add", host.v4.String(), "dev", "lo")
		n.run("ip", "address", "add", host.v6.String(), "dev", "lo", "nodad")
		n.run("ip", "address", "delete", "127.0.0.1/8", "dev", "lo")
		n.run("env", ipv6Variable+"=yes", os.Args[0], "-test.run=^"+t.Name()+"$")
		n.run("ip", "-6", "address", "flush", "dev", "lo")
		n.run("env", ipv6Variable+"=no", os.Args[0], "-test.run=^"+t.Name()+"$")
		return
	}

	single, err := batchio.Listen(":0", batchio.Config{})
	require.NoError(t, err)
	require.True(t, single.LocalAddr().Addr().Is4(), "package net has found a dual stack")
	require.NoError(t, single.Close())

	servers := []netip.Addr{host.v4}
	if os.Getenv(ipv6Variable) == "yes" {
		servers = append(servers, host.v6)
	}
	for _, addr := range servers {
		key := newKey(t)
		ln, err := wiresocket.Listen(netip.AddrPortFrom(addr, 0).String(), wiresocket.ServerConfig{Key: key})
		require.NoError(t, err)
		for _, url := range []string{ln.URL(), fmt.Sprintf("wiresocket://%s@both.test:%d", key.Public(), ln.Addr().Port())} {
			p := &pair{t: t, ctx: t.Context()}
			p.client, err = wiresocket.Dial(p.ctx, url, wiresocket.DialConfig{Resolver: host})
			require.NoError(t, err, url)
			p.server, err = ln.Accept(p.ctx)
			require.NoError(t, err)
			p.transfer(10, 10_000)
			require.Equal(t, addr, p.client.RemoteAddr().Addr())
			p.client.Abort(wiresocket.Reason{})
		}
		require.NoError(t, ln.Close())
	}
}
