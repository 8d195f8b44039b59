//go:build interop

package wiresocket_test

import (
	"fmt"
	"net/netip"
	"testing"

	"github.com/stretchr/testify/assert"
)

// filterMarks has nftables apply an action to the marked datagrams of addr's family that arrive in n, in place
// of any earlier one.
func (n *namespace) filterMarks(addr netip.Addr, action string) {
	n.t.Helper()
	family := "ip"
	if addr.Is6() {
		family = "ip6"
	}
	n.run("nft", "flush ruleset; add table inet marks; add chain inet marks in { type filter hook prerouting priority 0; }; "+
		fmt.Sprintf("add rule inet marks in meta l4proto udp %s ecn ect0 %s", family, action))
}

// The field is rewritten in IPv4 only, since "ip6 ecn set" has no effect on some kernels.
func TestNamespacesWithRulesForMarks(t *testing.T) {
	a, b := joinNamespaces(newNamespace(t), newNamespace(t), 1)
	for _, c := range []struct {
		name             string
		addr             netip.Addr
		action           string
		inUse, congested bool
	}{
		{"untouched", b.v4, "accept", true, false},
		{"some marked", b.v4, "numgen inc mod 10 == 9 ip ecn set ce", true, true},
		{"all marked", b.v4, "ip ecn set ce", false, false},
		{"cleared", b.v4, "ip ecn set not-ect", false, false},
		{"swapped", b.v4, "ip ecn set ect1", false, false},
		{"dropped", b.v4, "drop", false, false},
		{"untouched in IPv6", b.v6, "accept", true, false},
		{"dropped in IPv6", b.v6, "drop", false, false},
	} {
		b.filterMarks(c.addr, c.action)
		t.Run(c.name, func(t *testing.T) {
			p := setup{}.connectAcross(t, a.namespace, b.namespace, c.addr)
			p.transfer(500, 10_000)
			stats := p.client.Stats()
			assert.True(t, stats.Socket.ECN)
			assert.Equal(t, c.inUse, stats.ECN)
			assert.Equal(t, c.congested, stats.PacketsMarked > 0)
		})
	}
}
