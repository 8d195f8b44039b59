//go:build unix

package netcode_test

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"os"
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/protocols/netcode"
	"github.com/wiresocket-go/stack/protocols/netcode/core"
)

// The clients of BenchmarkEcho. Each has its own socket. In a round, as in a tick
// of a game, each sends one payload; then each reads and checks its echo.
const (
	loadVariable = "NETCODE_BENCHMARK_SERVERS"
	loadClients  = 256
	loadRounds   = 50 // in a turn
	loadPayload  = 100
)

const (
	sideServe = iota
	sideRecv
	sidePlain
	sides
)

type loadClient struct {
	conn *net.UDPConn
	send func(payload []byte)
	open func(datagram []byte) []byte // nil for anything but a payload
}

// runLoad takes a turn at the side that each byte of standard input names.
func runLoad(served, received, plain netip.AddrPort) {
	var all [sides][loadClients]loadClient
	for i := range loadClients {
		all[sideServe][i], all[sideRecv][i] = netcodeLoadClient(i, served), netcodeLoadClient(i, received)
		all[sidePlain][i] = plainLoadClient(i, plain)
	}
	payload, buf, order := make([]byte, loadPayload), make([]byte, 1500), make([]byte, 1)
	for {
		if _, err := os.Stdin.Read(order); err != nil {
			return
		}
		clients := all[order[0]][:]
		for _, c := range clients {
			check(c.conn.SetReadDeadline(time.Now().Add(20 * time.Second)))
		}
		for range loadRounds {
			for _, c := range clients {
				c.send(payload)
			}
			for _, c := range clients {
				for echoed := false; !echoed; {
					n, err := c.conn.Read(buf)
					check(err)
					echoed = len(c.open(buf[:n])) == loadPayload
				}
			}
		}
		fmt.Println(loadRounds * loadClients)
	}
}

func dialLoad(server netip.AddrPort) *net.UDPConn {
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(server))
	check(err)
	check(conn.SetReadDeadline(time.Now().Add(20 * time.Second)))
	return conn
}

func netcodeLoadClient(id int, server netip.AddrPort) loadClient {
	token, err := netcode.NewToken(netcode.TokenConfig{Key: testKey, ClientID: uint64(id), Addresses: []netip.AddrPort{server}, Timeout: time.Minute})
	check(err)
	conn, client, buf := dialLoad(server), core.NewClient(0, token), make([]byte, 1500)
	flush := func() {
		client.Pull(0, &loadBatch)
		for _, m := range loadBatch.Messages() {
			_, err := conn.Write(m.Data)
			check(err)
		}
		loadBatch.Reset()
	}
	open := func(datagram []byte) []byte {
		client.Receive(0, &batchio.Message{Data: datagram, Addr: server})
		payload, _ := client.Recv(buf)
		return payload
	}
	for client.State() != netcode.StateConnected {
		flush()
		n, err := conn.Read(buf)
		check(err)
		open(buf[:n])
	}
	return loadClient{conn, func(payload []byte) { check(client.Send(payload)); flush() }, open}
}

var loadBatch batchio.Batch

func plainLoadClient(id int, server netip.AddrPort) loadClient {
	conn, key, counter := dialLoad(server), plainKey(id), uint64(0)
	nonce := append(make([]byte, 0, 1500), byte(id))[:key.NonceSize()]
	send := func(payload []byte) {
		counter++
		binary.LittleEndian.PutUint64(nonce[4:], counter)
		_, err := conn.Write(key.Seal(nonce, nonce, payload, nil))
		check(err)
	}
	return loadClient{conn, send, func(datagram []byte) []byte {
		sealed := datagram[len(nonce):]
		payload, _ := key.Open(sealed[:0], datagram[:len(nonce)], sealed, nil)
		return payload
	}}
}
