package iwp

import (
	"context"
	"net/netip"
	"testing"
)

// SetHosts makes every host name stand for these addresses, until the test ends.
func SetHosts(t *testing.T, ips ...netip.Addr) {
	before := lookupHost
	t.Cleanup(func() { lookupHost = before })
	lookupHost = func(context.Context, string) ([]netip.Addr, error) { return ips, nil }
}
