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

// BenchmarkEcho sets our server, read with Serve and with Recv, against a plain
// loop. Each echoes 100 bytes for 256 clients. The clients are a child process, so
// this one's CPU time is the servers'. They take short turns, and so meet the same
// noise. An op is one turn of each.
func BenchmarkEcho(b *testing.B) {
	served, received := listen(b, "127.0.0.1:0", netcode.ServerConfig{}), listen(b, "127.0.0.1:0", netcode.ServerConfig{})
	go serveEcho(context.Background(), served)
	go recvEcho(context.Background(), received)
	plain, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	require.NoError(b, err)
	defer func() { _ = plain.Close() }()
	require.NoError(b, plain.SetReadBuffer(4<<20))
	go plainEcho(plain)

	self, err := os.Executable()
	require.NoError(b, err)
	child := exec.CommandContext(b.Context(), self)
	child.Env = append(os.Environ(), fmt.Sprintf("%s=%v %v %v", loadVariable, served.Addr(), received.Addr(), plain.LocalAddr()))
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
	var warmUp, costs [sides]cost
	round := func(totals *[sides]cost) {
		for side := range totals {
			turn(byte(side), &totals[side])
		}
	}
	round(&warmUp)
	for b.Loop() {
		round(&costs)
	}
	yardstick := costs[sidePlain].cpu / costs[sidePlain].packets
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(yardstick, "plain-cpu-ns/packet")
	for name, c := range map[string]cost{"serve": costs[sideServe], "recv": costs[sideRecv]} {
		b.ReportMetric(c.cpu/c.packets/yardstick, name+"/plain")
		b.ReportMetric(c.mallocs/c.packets, name+"-allocs/packet")
	}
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
	var served, received, plain string
	if n, _ := fmt.Sscan(os.Getenv(loadVariable), &served, &received, &plain); n == 3 {
		runLoad(netip.MustParseAddrPort(served), netip.MustParseAddrPort(received), netip.MustParseAddrPort(plain))
		os.Exit(0)
	}
}
