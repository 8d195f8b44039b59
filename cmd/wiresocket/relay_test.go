package main

import (
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wiresocket"
)

// A relay is a bad path on loopback between one client and a server.
type relay struct {
	t      *testing.T
	url    string
	server netip.AddrPort
	front  *net.UDPConn
	back   atomic.Pointer[net.UDPConn]
	client atomic.Pointer[netip.AddrPort]
	tasks  sync.WaitGroup

	loss             float64
	dropUp, dropDown atomic.Bool
	lost, blocked    atomic.Int64 // packets dropped at random, and by dropUp or dropDown
	passed           atomic.Int64 // bytes, in both directions
	cutAt            atomic.Int64 // a blackout begins when passed reaches this
	maxSize          atomic.Int64 // if set, larger packets are dropped
}

func startRelay(t *testing.T, serverURL string, loss float64) *relay {
	url, err := wiresocket.ParseURL(serverURL)
	require.NoError(t, err)
	r := &relay{t: t, server: netip.MustParseAddrPort(url.Address()), front: udpSocket(t), loss: loss}
	url.Port = r.front.LocalAddr().(*net.UDPAddr).AddrPort().Port()
	r.url = url.String()
	r.move()
	r.pump(r.front, 1, &r.dropUp, func(p []byte, from netip.AddrPort) {
		r.client.Store(&from)
		_, _ = r.back.Load().WriteToUDPAddrPort(p, r.server)
	})
	t.Cleanup(func() {
		_ = r.front.Close()
		_ = r.back.Load().Close()
		r.tasks.Wait()
	})
	return r
}

func udpSocket(t *testing.T) *net.UDPConn {
	socket, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	require.NoError(t, err)
	return socket
}

// move gives the client a new address, as the server sees it, and closes the old one.
func (r *relay) move() {
	socket := udpSocket(r.t)
	if old := r.back.Swap(socket); old != nil {
		require.NoError(r.t, old.Close())
	}
	r.pump(socket, 2, &r.dropDown, func(p []byte, _ netip.AddrPort) {
		if client := r.client.Load(); client != nil {
			_, _ = r.front.WriteToUDPAddrPort(p, *client)
		}
	})
}

func (r *relay) blackout(on bool) {
	r.dropUp.Store(on)
	r.dropDown.Store(on)
}

func (r *relay) count(bytes int64) {
	total := r.passed.Add(bytes)
	if cut := r.cutAt.Load(); total-bytes < cut && cut <= total {
		r.blackout(true)
	}
}

func (r *relay) pump(from *net.UDPConn, seed uint64, drop *atomic.Bool, pass func([]byte, netip.AddrPort)) {
	r.tasks.Go(func() {
		random := rand.New(rand.NewPCG(seed, 0))
		buf := make([]byte, 1<<16)
		for {
			n, source, err := from.ReadFromUDPAddrPort(buf)
			switch {
			case err != nil:
				return
			case drop.Load() || r.maxSize.Load() > 0 && int64(n) > r.maxSize.Load():
				r.blocked.Add(1)
			case random.Float64() < r.loss:
				r.lost.Add(1)
			default:
				r.count(int64(n))
				pass(buf[:n], source)
			}
		}
	})
}
