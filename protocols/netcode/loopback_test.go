package netcode_test

import (
	"bytes"
	"net"
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/protocols/netcode"
)

// patient is a token that a loaded machine will not time out.
func patient(public netip.AddrPort, private ...netip.AddrPort) []byte {
	return mint(netcode.TokenConfig{
		Key: testKey, ClientID: 7, UserData: []byte("red"), Timeout: time.Minute,
		Addresses: []netip.AddrPort{public}, PrivateAddresses: private,
	})
}

func needIPv6(t *testing.T) {
	conn, err := net.ListenPacket("udp6", "[::1]:0")
	if err != nil && os.Getenv("CI") != "true" {
		t.Skip("no IPv6 loopback:", err)
	}
	require.NoError(t, err)
	require.NoError(t, conn.Close())
}

func TestRealSockets(t *testing.T) {
	for name, c := range map[string]struct{ bind, dial, own string }{
		"IPv4":                {"127.0.0.1:0", "127.0.0.1", ""},
		"IPv6":                {"[::1]:0", "::1", ""},
		"wildcard by IPv4":    {":0", "127.0.0.1", "127.0.0.1"},
		"wildcard by IPv6":    {":0", "::1", "::1"},
		"mapped IPv4":         {":0", "::ffff:127.0.0.1", "::ffff:127.0.0.1"},
		"another own address": {"127.0.0.1:0", "127.0.0.1", "203.0.113.5"},
	} {
		t.Run(name, func(t *testing.T) {
			if c.dial == "::1" {
				needIPv6(t)
			}
			var cfg netcode.ServerConfig
			if c.own != "" {
				cfg.Addresses = []netip.AddrPort{netip.AddrPortFrom(netip.MustParseAddr(c.own), 0)}
			}
			server := listen(t, c.bind, cfg)
			var private []netip.AddrPort // which nobody dials
			for _, a := range cfg.Addresses {
				private = append(private, netip.AddrPortFrom(a.Addr(), server.Addr().Port()))
			}
			ip := netip.MustParseAddr(c.dial)
			client, err := dial(t, patient(netip.AddrPortFrom(ip, server.Addr().Port()), private...), nil)
			require.NoError(t, err)
			peer := expect(t, server, netcode.Connected).Peer
			assert.EqualValues(t, 7, peer.ID)
			assert.Equal(t, ip.Unmap(), peer.Addr.Addr())
			assert.Equal(t, [netcode.UserDataSize]byte{'r', 'e', 'd'}, peer.UserData)

			sent := bytes.Repeat([]byte{9}, netcode.MaxPayload)
			require.NoError(t, client.Send(t.Context(), sent))
			require.NoError(t, server.Send(t.Context(), peer, expect(t, server, netcode.Payload).Payload))
			got, err := client.Recv(t.Context())
			require.NoError(t, err)
			assert.Equal(t, sent, got)
			require.NoError(t, client.Close())
			assert.ErrorIs(t, expect(t, server, netcode.Disconnected).Err, netcode.ErrDisconnected)
		})
	}
}

func TestALentConnectionStaysOpen(t *testing.T) {
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	require.NoError(t, err)
	for range 2 {
		socket, err := batchio.Wrap(conn, batchio.Config{})
		require.NoError(t, err)
		server := listen(t, "", netcode.ServerConfig{Socket: socket})
		_, err = dial(t, patient(server.Addr()), nil)
		require.NoError(t, err)
		require.NoError(t, server.Close())
	}
	assert.NoError(t, conn.Close())
}
