package batchio

import (
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const loopback = "127.0.0.1:0"

var modes = map[string]Config{"default": {}, "no offload": {DisableOffload: true}, "portable": {Portable: true}}

func eachMode(t *testing.T, test func(*testing.T, Config)) {
	for name, cfg := range modes {
		t.Run(name, func(t *testing.T) { test(t, cfg) })
	}
}

func listen(t testing.TB, address string, cfg Config) *Socket {
	t.Helper()
	s, err := Listen(address, cfg)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, s.Close()) })
	return s
}

func listenUDP(t testing.TB) *net.UDPConn {
	t.Helper()
	udp, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.MustParseAddrPort(loopback)))
	require.NoError(t, err)
	t.Cleanup(func() { _ = udp.Close() })
	return udp
}

func wrap(t testing.TB, conn net.PacketConn, cfg Config) *Socket {
	t.Helper()
	s, err := Wrap(conn, cfg)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, s.Close()) })
	return s
}

// await turns a hang into a failure.
func await[T any](t testing.TB, c <-chan T) T {
	t.Helper()
	select {
	case v := <-c:
		return v
	case <-time.After(20 * time.Second):
		require.FailNow(t, "nothing arrived")
		panic("unreachable")
	}
}

// start runs Serve until the test ends, and returns a channel for its result.
func start(t testing.TB, s *Socket, handle func([]Message)) <-chan error {
	done := make(chan error, 1)
	go func() {
		done <- s.Serve(handle)
		close(done)
	}()
	t.Cleanup(func() {
		assert.NoError(t, s.Close())
		_ = await(t, done)
	})
	return done
}

// collect serves s, and returns a copy of each datagram that it receives.
func collect(t testing.TB, s *Socket) <-chan Message {
	got := make(chan Message, 1<<12)
	start(t, s, func(msgs []Message) {
		for _, m := range msgs {
			for d := range m.Datagrams() {
				got <- Message{Data: append([]byte{}, d...), Addr: m.Addr, Local: m.Local, ECN: m.ECN}
			}
		}
	})
	return got
}

// expect checks that the datagrams of msgs are the next to arrive.
func expect(t testing.TB, got <-chan Message, msgs ...Message) {
	t.Helper()
	for _, m := range msgs {
		for d := range m.Datagrams() {
			require.Equal(t, d, await(t, got).Data)
		}
	}
}

func train(to *Socket, size, segment int) Message {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size), byte(segment)}).Read(data)
	return Message{Data: data, SegmentSize: segment, Addr: to.LocalAddr()}
}

func sizes(m Message) (n []int) {
	for _, d := range slices.Collect(m.Datagrams()) {
		n = append(n, len(d))
	}
	return n
}
