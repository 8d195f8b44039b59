//go:build unix

package netcode_test

import (
	"bufio"
	"context"
	"crypto/cipher"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"runtime"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/crypto/chacha20poly1305"

	"github.com/wiresocket-go/stack/protocols/netcode"
)

// BenchmarkEcho sets our server against a plain loop, each echoing 100 bytes for
// 256 clients. The clients are a child process, so this one's CPU time is the
// server's. The two take short turns, and so meet the same noise. An op is one
// turn of each.
func BenchmarkEcho(b *testing.B) {
	server, err := netcode.Listen("127.0.0.1:0", netcode.ServerConfig{Key: testKey})
	require.NoError(b, err)
	defer func() { _ = server.Close() }()
	go echo(context.Background(), server)
	plain, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	require.NoError(b, err)
	defer func() { _ = plain.Close() }()
	require.NoError(b, plain.SetReadBuffer(4<<20))
	go plainEcho(plain)

	self, err := os.Executable()
	require.NoError(b, err)
	child := exec.CommandContext(b.Context(), self)
	child.Env = append(os.Environ(), fmt.Sprintf("%s=%v %v", loadVariable, server.Addr(), plain.LocalAddr()))
	child.Stderr = os.Stderr
	orders, err := child.StdinPipe()
	require.NoError(b, err)
	output, err := child.StdoutPipe()
	require.NoError(b, err)
	require.NoError(b, child.Start())
	defer func() { _, _ = orders.Close(), child.Wait() }()
	answers := bufio.NewReader(output)

	type cost struct{ cpu, mallocs, packets float64 }
	turn := func(side byte, total *cost) {
		cpu, mallocs := usage(b)
		_, err := orders.Write([]byte{side})
		require.NoError(b, err)
		var packets float64
		_, err = fmt.Fscanln(answers, &packets)
		require.NoError(b, err)
		cpuAfter, mallocsAfter := usage(b)
		*total = cost{total.cpu + cpuAfter - cpu, total.mallocs + mallocsAfter - mallocs, total.packets + packets}
	}
	var ours, theirs, warmUp cost
	turn(sideOurs, &warmUp)
	turn(sidePlain, &warmUp)
	for b.Loop() {
		turn(sideOurs, &ours)
		turn(sidePlain, &theirs)
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(ours.cpu/ours.packets, "ours-cpu-ns/packet")
	b.ReportMetric(theirs.cpu/theirs.packets, "plain-cpu-ns/packet")
	b.ReportMetric(ours.cpu/ours.packets/(theirs.cpu/theirs.packets), "ours/plain")
	b.ReportMetric(ours.mallocs/ours.packets, "ours-allocs/packet")
}

func usage(b *testing.B) (cpuNanoseconds, mallocs float64) {
	var mem runtime.MemStats
	runtime.ReadMemStats(&mem)
	var r syscall.Rusage
	require.NoError(b, syscall.Getrusage(syscall.RUSAGE_SELF, &r))
	return float64(time.Duration(r.Utime.Nano() + r.Stime.Nano())), float64(mem.Mallocs)
}

// plainEcho is the yardstick. Its packets are a nonce, whose first byte names the
// client, and a sealed payload. It has no replay window, timers or queues.
func plainEcho(conn *net.UDPConn) {
	var keys [loadClients]cipher.AEAD
	for i := range keys {
		keys[i] = plainKey(i)
	}
	buf := make([]byte, 1500)
	for counter := uint64(0); ; counter++ {
		n, from, err := conn.ReadFromUDP(buf)
		if err != nil {
			return
		}
		key, nonce := keys[buf[0]], buf[:chacha20poly1305.NonceSize]
		if payload, err := key.Open(buf[len(nonce):len(nonce)], nonce, buf[len(nonce):max(n, len(nonce))], nil); err == nil {
			nonce[1] = 1
			binary.LittleEndian.PutUint64(nonce[4:], counter)
			_, _ = conn.WriteToUDP(key.Seal(nonce, nonce, payload, nil), from)
		}
	}
}

func plainKey(client int) cipher.AEAD {
	key := netcode.Key{byte(client)}
	aead, err := chacha20poly1305.New(key[:])
	check(err)
	return aead
}

func init() {
	var ours, plain string
	if n, _ := fmt.Sscan(os.Getenv(loadVariable), &ours, &plain); n == 2 {
		runLoad(netip.MustParseAddrPort(ours), netip.MustParseAddrPort(plain))
		os.Exit(0)
	}
}
