package tomtp

import (
	"crypto/rand"
	"net/netip"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/protocols/tomtp/codec"
)

// stalled returns a listener whose handshake worker takes one packet for each value sent to proceed.
func stalled(t *testing.T) (l *Listener, proceed chan<- struct{}) {
	socket, _, _ := simnet.New(1).Pair(simnet.Link{})
	l, err := newListener("", ServerConfig{HandshakesPerSecond: 10_000, Socket: socket})
	require.NoError(t, err)
	turns := make(chan struct{})
	t.Cleanup(func() { close(turns) })
	l.handshakes = drive.NewWorkQueue(maxHandshakes, 1, func(firstPacket) { <-turns })
	return l, turns
}

// sendFirstPackets gives l the first packets of n unknown peers.
func sendFirstPackets(l *Listener, n int) {
	for range n {
		s0 := make([]byte, codec.PacketSize)
		_, _ = rand.Read(s0)
		s0[0], s0[1] = 0xa9, byte(codec.InitHandshakeS0)
		drive.Demux((*listenRouter)(l)).Receive([]batchio.Message{{Data: s0, Addr: netip.MustParseAddrPort("192.0.2.1:1")}})
		synctest.Wait()
	}
}

func TestTheSocketNeverWaitsForDiffieHellman(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, proceed := stalled(t)
		sendFirstPackets(l, 1+256+3) // the worker has the first
		assert.Equal(t, ListenerStats{Busy: 3}, l.Stats())
		proceed <- struct{}{}
		synctest.Wait()
		sendFirstPackets(l, 2)
		assert.Equal(t, ListenerStats{Busy: 4}, l.Stats())
	})
}

func TestAFullBacklogRefusesHandshakesUntilAccept(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, proceed := stalled(t)
		for range 1024 {
			require.True(t, l.accepts.Push(nil))
		}
		sendFirstPackets(l, 1)
		assert.Equal(t, ListenerStats{Busy: 1}, l.Stats())
		_, err := l.Accept(t.Context())
		require.NoError(t, err)
		sendFirstPackets(l, 1)
		proceed <- struct{}{} // so it has reached the worker
		assert.Equal(t, ListenerStats{Busy: 1}, l.Stats())
	})
}
