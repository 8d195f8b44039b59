package iwp

import (
	"context"
	"net/netip"
	"testing"
)

// SetHosts makes every host name stand for these addresses, until the test ends.
func SetHosts(t *testing.T, ips ...netip.Addr) {
	t.Cleanup(func() { resolver = nil })
	resolver = fixedResolver(ips)
}

type fixedResolver []netip.Addr

func (r fixedResolver) LookupNetIP(context.Context, string, string) ([]netip.Addr, error) {
	return r, nil
}
