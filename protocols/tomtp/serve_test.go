package tomtp

import (
	"crypto/rand"
	"net/netip"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/protocols/tomtp/codec"
)

// unstarted returns a listener without its goroutines, whose queues therefore fill.
func unstarted(t *testing.T) *Listener {
	socket, _, _ := simnet.New(1).Pair(simnet.Link{})
	l, err := newListener("", ServerConfig{HandshakesPerSecond: 10_000, Socket: socket})
	require.NoError(t, err)
	return l
}

// greet gives l the first packets of n strangers.
func greet(l *Listener, n int) {
	for range n {
		s0 := make([]byte, codec.PacketSize)
		_, _ = rand.Read(s0)
		s0[0], s0[1] = 0xa9, byte(codec.InitHandshakeS0)
		l.receive([]batchio.Message{{Data: s0, Addr: netip.MustParseAddrPort("192.0.2.1:1")}})
	}
}

func TestTheSocketNeverWaitsForDiffieHellman(t *testing.T) {
	l := unstarted(t)
	greet(l, 256+3)
	assert.Equal(t, ListenerStats{Busy: 3}, l.Stats())
	<-l.hellos
	greet(l, 2)
	assert.Equal(t, ListenerStats{Busy: 4}, l.Stats())
}

func TestAFullBacklogRefusesHandshakesUntilAccept(t *testing.T) {
	l := unstarted(t)
	l.backlog = make([]*Conn, 1024)
	greet(l, 1)
	assert.Empty(t, l.hellos)
	_, err := l.Accept(t.Context())
	require.NoError(t, err)
	greet(l, 1)
	assert.Len(t, l.hellos, 1)
	assert.Equal(t, ListenerStats{Busy: 1}, l.Stats())
}
