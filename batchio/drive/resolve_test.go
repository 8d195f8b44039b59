package drive_test

import (
	"context"
	"fmt"
	"net/netip"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/drive"
)

func TestResolve(t *testing.T) {
	for address, want := range map[string]string{
		"[::ffff:127.0.0.1]:7": "127.0.0.1:7", "[::1]:7": "[::1]:7", "localhost:7": "127.0.0.1:7",
		":7": "127.0.0.1:7", "0.0.0.0:7": "127.0.0.1:7", "[::]:7": "[::1]:7",
	} {
		got, err := drive.Resolve(t.Context(), address)
		require.NoError(t, err)
		assert.Equal(t, want, got.String())
	}
	for _, address := range []string{"localhost", "localhost:65536"} {
		_, err := drive.Resolve(t.Context(), address)
		assert.Error(t, err, address)
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err := drive.Resolve(ctx, "127.0.0.1:7")
	assert.ErrorIs(t, err, context.Canceled)
}

// fixedResolver gives every name the same addresses.
type fixedResolver []string

func (r fixedResolver) LookupNetIP(context.Context, string, string) (ips []netip.Addr, err error) {
	for _, ip := range r {
		ips = append(ips, netip.MustParseAddr(ip))
	}
	return ips, nil
}

func TestResolveAllListsEachAddressOnceWithIPv4First(t *testing.T) {
	addrs, err := drive.ResolveAll(t.Context(), fixedResolver{"2001:db8::1", "::ffff:192.0.2.1", "192.0.2.1", "0.0.0.0"}, "server.test:7")
	require.NoError(t, err)
	assert.Equal(t, "[192.0.2.1:7 127.0.0.1:7 [2001:db8::1]:7]", fmt.Sprint(addrs))

	_, err = drive.ResolveAll(t.Context(), fixedResolver{}, "server.test:7")
	assert.EqualError(t, err, "server.test has no address")
}
