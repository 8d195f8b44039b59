package batchio_test

import (
	"errors"
	"net"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio"
)

func TestAGroupHasItsPortToItself(t *testing.T) {
	group, err := batchio.ListenGroup("127.0.0.1:0", 3, batchio.Config{})
	require.NoError(t, err)
	require.Len(t, group, 3)
	addr := group[0].LocalAddr()
	for _, s := range group {
		assert.Equal(t, addr, s.LocalAddr())
		_, err = batchio.ListenGroup(addr.String(), 2, batchio.Config{})
		assert.ErrorIs(t, err, syscall.EADDRINUSE)
		assert.NoError(t, s.Close())
	}
	_, err = batchio.ListenGroup("127.0.0.1:0", 0, batchio.Config{})
	assert.ErrorContains(t, err, "0 sockets")
}

func TestWrapRefusesAUnixSocket(t *testing.T) {
	conn, err := net.ListenPacket("unixgram", filepath.Join(t.TempDir(), "s"))
	require.NoError(t, err)
	for _, c := range []net.PacketConn{conn, struct{ net.PacketConn }{conn}} {
		_, err = batchio.Wrap(c, batchio.Config{})
		assert.ErrorIs(t, err, errors.ErrUnsupported)
		assert.ErrorContains(t, err, "Unix socket")
	}
	assert.NoError(t, conn.Close())
}
