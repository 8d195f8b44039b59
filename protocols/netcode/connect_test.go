package netcode_test

import (
	"bytes"
	"context"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/protocols/netcode"
)

func TestAFullServerPlaysThroughLoss(t *testing.T) {
	const clients, payloads = 256, 20
	for name, echo := range echoes {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(w *world) {
				w.link = simnet.Link{Delay: 30 * time.Millisecond, Jitter: 20 * time.Millisecond, Loss: 0.1, Duplicate: 0.05}
				server := w.server(netcode.ServerConfig{})
				go echo(w.Context(), server)
				var wg sync.WaitGroup
				var slots sync.Map
				for id := range clients {
					wg.Go(func() {
						client, err := w.dial(issue(uint64(id), server.Addr()))
						if assert.NoError(w, err) {
							index, maxClients := client.Slot()
							_, taken := slots.LoadOrStore(index, id)
							assert.False(w, taken)
							assert.EqualValues(w, clients, maxClients)
							exchange(w, client, byte(id), payloads)
						}
					})
				}
				wg.Wait()
				assert.EqualValues(w, clients, server.Stats().Connections)
				for _, pipe := range []*simnet.Pipe{w.path.Up, w.path.Down} {
					assert.InDelta(w, 0.1, float64(pipe.Stats().Dropped.Loss)/float64(pipe.Stats().Offered), 0.02)
				}
				_, err := w.dial(issue(clients, server.Addr()))
				assert.ErrorIs(w, err, netcode.ErrDenied)
			})
		})
	}
}

// exchange sends a numbered payload each tick until enough have come back, none twice.
func exchange(w *world, client *netcode.Client, id byte, enough int) {
	seen := map[byte]bool{}
	for n := 0; len(seen) < enough; n++ {
		if !assert.Less(w, n, 4*enough) || !assert.NoError(w, client.TrySend([]byte{id, byte(n)})) {
			return
		}
		time.Sleep(50 * time.Millisecond)
		for p, err := client.TryRecv(nil); err == nil; p, err = client.TryRecv(nil) {
			assert.Equal(w, id, p[0])
			assert.False(w, seen[p[1]])
			seen[p[1]] = true
		}
	}
}

func TestBadTokensGetNoSlotAndNoAnswer(t *testing.T) {
	type spoil func(w *world, s *netcode.Server, cfg netcode.TokenConfig) []byte
	for why, spoil := range map[string]spoil{
		"token expired": func(_ *world, _ *netcode.Server, cfg netcode.TokenConfig) []byte {
			defer time.Sleep(30 * time.Second)
			return mint(cfg)
		},
		"is spent": func(w *world, s *netcode.Server, cfg netcode.TokenConfig) []byte {
			token := mint(cfg)
			client, err := dial(w.T, token, w.socket("192.0.2.2:7"))
			require.NoError(w, err)
			require.NoError(w, client.Close())
			expect(w.T, s, netcode.Connected)
			expect(w.T, s, netcode.Disconnected)
			return token
		},
		"not sealed with": func(_ *world, _ *netcode.Server, cfg netcode.TokenConfig) []byte {
			cfg.Key[0]++
			return mint(cfg)
		},
		"protocol id": func(_ *world, _ *netcode.Server, cfg netcode.TokenConfig) []byte {
			cfg.ProtocolID++
			return mint(cfg)
		},
		"none of this server's addresses": func(_ *world, _ *netcode.Server, cfg netcode.TokenConfig) []byte {
			cfg.PrivateAddresses = []netip.AddrPort{netip.MustParseAddrPort("192.0.2.9:9")}
			return mint(cfg)
		},
	} {
		t.Run(why, func(t *testing.T) {
			simulate(t, func(w *world) {
				var log bytes.Buffer
				server := w.server(netcode.ServerConfig{Logger: slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug}))})
				token := spoil(w, server, netcode.TokenConfig{Key: testKey, Addresses: []netip.AddrPort{server.Addr()}})
				answers := w.path.Down.Stats().Offered
				_, err := dial(w.T, token, w.socket("192.0.2.2:7"))
				assert.ErrorIs(w, err, netcode.ErrRequestTimeout)
				assert.Equal(w, answers, w.path.Down.Stats().Offered)
				_, err = server.TryRecv(nil)
				assert.ErrorIs(w, err, netcode.ErrWouldBlock)
				require.NoError(w, server.Close())
				assert.Contains(w, log.String(), why)
			})
		})
	}
}

func TestDialPassesDeadAndFullServers(t *testing.T) {
	simulate(t, func(w *world) {
		dead, full, open := w.server(netcode.ServerConfig{}), w.server(netcode.ServerConfig{MaxClients: 1}), w.server(netcode.ServerConfig{})
		require.NoError(w, dead.Close())
		w.join(full, 1)
		client, err := w.dial(issue(2, dead.Addr(), full.Addr(), open.Addr()))
		require.NoError(w, err)
		assert.Equal(w, open.Addr(), client.ServerAddr())
		assert.Equal(w, netcode.StateConnected, client.State())
		assert.EqualValues(w, 1, client.Stats().Denials)
	})
}

func TestAServerBehindNATGoesByItsPublicAddress(t *testing.T) {
	simulate(t, func(w *world) {
		public := netip.MustParseAddrPort("[2001:db8::1]:40000")
		server := w.server(netcode.ServerConfig{Addresses: []netip.AddrPort{public}, Socket: w.socket("[fd00::1]:9")})
		w.net.Rebind(server.Addr(), public)
		_, err := dial(w.T, issue(1, public), w.socket("[2001:db8::2]:0"))
		assert.NoError(w, err)
	})
}

func TestAFailedDialClosesItsSocket(t *testing.T) {
	simulate(t, func(w *world) {
		good := issue(1, netip.MustParseAddrPort("192.0.2.1:1"))
		ctx, cancel := context.WithTimeout(w.Context(), time.Second)
		defer cancel()
		for _, c := range []struct {
			ctx   context.Context
			token []byte
			want  error
		}{{ctx, good[1:], netcode.ErrInvalidToken}, {ctx, good, context.DeadlineExceeded}, {ctx, good, context.DeadlineExceeded}} {
			socket := w.socket("192.0.2.2:0")
			_, err := netcode.Dial(c.ctx, c.token, netcode.ClientConfig{Socket: socket})
			assert.ErrorIs(w, err, c.want)
			assert.ErrorIs(w, socket.WriteBatch(nil), net.ErrClosed)
		}
	})
}

func TestConnectNeverWaits(t *testing.T) {
	simulate(t, func(w *world) {
		server := w.server(netcode.ServerConfig{})
		client, err := netcode.Connect(issue(1, server.Addr()), netcode.ClientConfig{Socket: w.socket("192.0.2.2:0")})
		require.NoError(w, err)
		assert.Equal(w, netcode.StateSendingRequest, client.State())
		assert.ErrorIs(w, client.TrySend([]byte("early")), netcode.ErrWouldBlock)
		require.NoError(w, client.Send(w.Context(), []byte("in time")))
		expect(w.T, server, netcode.Connected)
		assert.Equal(w, "in time", string(expect(w.T, server, netcode.Payload).Payload))
		assert.NoError(w, client.Close())
	})
}
