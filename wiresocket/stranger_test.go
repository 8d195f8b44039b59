package wiresocket_test

import (
	"crypto/rand"
	"net/netip"
	"slices"
	"sync"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket"
)

// A stranger is a bare socket on a pair's network, with a path to its server.
type stranger struct {
	pair   *pair
	socket batchio.Conn

	mu    sync.Mutex
	inbox [][]byte
}

func (p *pair) stranger() *stranger { return p.strangerAt(netip.MustParseAddrPort("192.0.2.66:0")) }

func (p *pair) strangerAt(addr netip.AddrPort) *stranger {
	socket, err := p.net.Listen(addr)
	require.NoError(p.t, err)
	p.net.Connect(socket.LocalAddr(), p.listener.Addr(), lan)
	s := &stranger{pair: p, socket: socket}
	go func() {
		_ = socket.Serve(func(msgs []batchio.Message) {
			s.mu.Lock()
			defer s.mu.Unlock()
			for _, m := range msgs {
				s.inbox = append(s.inbox, slices.Clone(m.Data))
			}
		})
	}()
	p.t.Cleanup(func() { _ = socket.Close() })
	return s
}

func (s *stranger) send(b []byte) {
	require.NoError(s.pair.t, s.socket.WriteBatch([]batchio.Message{{Data: b, Addr: s.pair.listener.Addr()}}))
}

// received returns what has come since the last call.
func (s *stranger) received() (datagrams [][]byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	datagrams, s.inbox = s.inbox, nil
	return datagrams
}

// flood sends inits that have a valid MAC1 and are otherwise random.
func (s *stranger) flood(server wiresocket.PublicKey, count int) {
	for range count {
		init := make([]byte, wire.InitSize)
		_, _ = rand.Read(init[4:wire.InitMAC1Offset])
		init[0] = byte(wire.TypeInit)
		mac := crypto.MAC1(server, init[:wire.InitMAC1Offset])
		copy(init[wire.InitMAC1Offset:], mac[:])
		s.send(init)
	}
}
