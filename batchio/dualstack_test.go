package batchio

import (
	"net"
	"net/netip"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// withoutDualStack listens as package net does on OpenBSD. The first IPv6 sockets fail with faults.
func withoutDualStack(t *testing.T, faults ...error) (Conn, error) {
	conn, err := listenDualStack(func(network, address string) (*Socket, error) {
		if network == "udp" {
			return listenOn("udp4", address, Config{Portable: true})
		}
		if len(faults) > 0 {
			fault := faults[0]
			faults = faults[1:]
			return nil, fault
		}
		return listenOn(network, address, Config{Portable: true})
	})
	if err == nil {
		t.Cleanup(func() { assert.NoError(t, conn.Close()) })
	}
	return conn, err
}

func TestBothFamiliesWithoutDualStack(t *testing.T) {
	client, err := withoutDualStack(t, syscall.EADDRINUSE)
	require.NoError(t, err)
	pair := client.(*socketPair)
	v4, v6 := listen(t, loopback, Config{}), listen(t, "[::1]:0", Config{})
	batch := []Message{train(v4, 20, 10), train(v6, 1, 0), train(v6, 2, 0), train(v4, 3, 0)}
	require.NoError(t, client.WriteBatch(batch))
	n, err := pair.TryWriteBatch(batch)
	require.NoError(t, err)
	require.Equal(t, 5, n)
	for _, server := range []*Socket{v4, v6} {
		start(t, server, func(msgs []Message) { assert.NoError(t, server.WriteBatch(msgs)) })
	}

	done, echoes := make(chan error), map[netip.AddrPort]int{}
	go func() {
		done <- client.Serve(func(msgs []Message) {
			echoes[msgs[0].Addr]++
			assert.ErrorContains(t, client.Serve(nil), "already running")
			if echoes[v4.LocalAddr()] == 6 && echoes[v6.LocalAddr()] == 4 {
				assert.NoError(t, client.Close())
			}
		})
	}()
	require.ErrorIs(t, await(t, done), net.ErrClosed)
	assert.ErrorIs(t, client.WriteBatch(batch), net.ErrClosed)
	assert.EqualValues(t, 10, pair.Stats().DatagramsSent)
	assert.EqualValues(t, 10, pair.Stats().DatagramsReceived)
	assert.Equal(t, pair.v4.LocalAddr().Port(), client.LocalAddr().Port())
}

func TestAHostWithoutIPv6StillReachesIPv4(t *testing.T) {
	client, err := withoutDualStack(t, syscall.EAFNOSUPPORT)
	require.NoError(t, err)
	v4, v6 := listen(t, loopback, Config{}), listen(t, "[::1]:0", Config{})
	m := train(v4, 10, 0)
	assert.ErrorContains(t, client.WriteBatch([]Message{train(v6, 10, 0), m}), v6.LocalAddr().String())
	expect(t, collect(t, v4), m)
}

func TestAPassingFaultDoesNotCostIPv6(t *testing.T) {
	_, err := withoutDualStack(t, syscall.EMFILE)
	assert.ErrorIs(t, err, syscall.EMFILE)
}
