//go:build unix

package wiresocket_test

import (
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wiresocket"
)

func processCPU(b *testing.B) time.Duration {
	var r syscall.Rusage
	require.NoError(b, syscall.Getrusage(syscall.RUSAGE_SELF, &r))
	return time.Duration(r.Utime.Nano() + r.Stime.Nano())
}

// handshakeCPU returns the mean CPU time of both ends from Dial to Accept. They share one
// simulated path, so that the cost of sockets does not hide that of the keys.
func handshakeCPU(b *testing.B, mode wiresocket.PostQuantumMode) time.Duration {
	const handshakes = 50
	clientSocket, serverSocket, _ := simnet.New(1).Pair(simnet.Link{})
	clientEnd, serverEnd := wiresocket.NewEndpoint(clientSocket), wiresocket.NewEndpoint(serverSocket)
	listener, err := serverEnd.Listen(wiresocket.ServerConfig{PostQuantum: mode})
	require.NoError(b, err)
	url, cfg := listener.URL(), wiresocket.DialConfig{Key: newKey(b), PostQuantum: mode}
	start := processCPU(b)
	for range handshakes {
		_, err = clientEnd.Dial(b.Context(), url, cfg)
		require.NoError(b, err)
		_, err = listener.Accept(b.Context())
		require.NoError(b, err)
	}
	used := processCPU(b) - start
	require.NoError(b, clientEnd.Close())
	require.NoError(b, serverEnd.Close())
	return used / handshakes
}

// BenchmarkPostQuantumHandshake reports the CPU time of a handshake with the post-quantum
// exchange as a ratio to one without. The two take turns, so both meet the same machine.
func BenchmarkPostQuantumHandshake(b *testing.B) {
	var classical, postQuantum time.Duration
	for b.Loop() {
		classical += handshakeCPU(b, pqOff)
		postQuantum += handshakeCPU(b, pqRequired)
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(classical.Microseconds())/float64(b.N), "classical-cpu-µs")
	b.ReportMetric(float64(postQuantum.Microseconds())/float64(b.N), "post-quantum-cpu-µs")
	b.ReportMetric(float64(postQuantum)/float64(classical), "ratio")
}
