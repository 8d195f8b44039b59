package batchio

import (
	"net/netip"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/cmsg"
)

func TestPortableWildcardDoesNotAllocate(t *testing.T) {
	if raceEnabled {
		t.Skip("the race detector makes sync.Pool drop items")
	}
	for _, host := range []string{"127.0.0.2", "::1"} {
		client, server := listen(t, ":0", Config{Portable: true}), listen(t, ":0", Config{Portable: true})
		dialled := netip.MustParseAddr(host)
		request := []Message{{Data: []byte("x"), Addr: netip.AddrPortFrom(dialled, server.LocalAddr().Port())}}
		start(t, server, func(msgs []Message) {
			_ = server.WriteBatch(msgs)
			_, _ = server.TryWriteBatch(msgs)
		})
		sources := make(chan netip.Addr, 2)
		start(t, client, func(msgs []Message) { sources <- msgs[0].Addr.Addr() })
		wrong := 0
		assert.Zero(t, testing.AllocsPerRun(100, func() {
			_ = client.WriteBatch(request)
			for range 2 {
				if <-sources != dialled {
					wrong++
				}
			}
		}))
		assert.Zero(t, wrong)
	}
}

func TestPortableReplyOutlivesARefusedSource(t *testing.T) {
	server, client := listen(t, ":0", Config{Portable: true}), listen(t, loopback, Config{})
	m := train(client, 10, 0)
	m.Local = netip.MustParseAddr("127.255.255.255") // what a broadcast on loopback is reported with
	require.NoError(t, server.WriteBatch([]Message{m}))
	n, err := server.TryWriteBatch([]Message{m})
	require.NoError(t, err)
	assert.Equal(t, 1, n)
	expect(t, collect(t, client), m, m)
}

func TestPortableLocalAddresses(t *testing.T) {
	p := listen(t, ":0", Config{Portable: true}).driver.(unbatched).portable
	for given, want := range map[string]netip.Addr{
		"fe80::1%lo":  netip.MustParseAddr("fe80::1%lo"),
		"2001:db8::1": netip.MustParseAddr("2001:db8::1"),
		"ff02::1":     {},
	} {
		control := p.source(&Message{Local: netip.MustParseAddr(given)})
		assert.Equal(t, want, p.locals.dialled(control))
		assert.Zero(t, p.locals.dialled(control[:20]), "a message that was cut short")
	}

	ip := netip.MustParseAddr("2001:db8::1")
	for range 3 * maxLocalAddresses {
		ip = ip.Next()
		control := p.source(&Message{Local: ip})
		require.Equal(t, cmsg.Native().AppendSource(nil, ip, 0), control)
		require.Equal(t, ip, p.locals.dialled(control))
	}
	assert.LessOrEqual(t, max(len(p.locals.parsed), len(p.locals.sources)), maxLocalAddresses)
}
