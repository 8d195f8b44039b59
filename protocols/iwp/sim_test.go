package iwp_test

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/protocols/iwp"
)

func numbered(n int) []byte {
	m := make([]byte, [...]int{4, iwp.MaxMessage, 1025, 40_000}[n%4])
	_, _ = rand.NewChaCha8([32]byte{byte(n)}).Read(m)
	binary.BigEndian.PutUint32(m, uint32(n))
	return m
}

// exchange sends n messages, and expects each once. It calls between after each.
func exchange(w *world, from, to *iwp.Conn, n int, between func(received int)) {
	var sender sync.WaitGroup
	defer sender.Wait()
	sender.Go(func() {
		for i := range n {
			assert.NoError(w, from.Send(w.Context(), numbered(i)))
		}
		assert.NoError(w, from.Flush(w.Context()))
	})
	seen := map[int]bool{}
	for len(seen) < n {
		m, err := to.Recv(w.Context())
		if !assert.NoError(w, err) {
			return
		}
		i := int(binary.BigEndian.Uint32(m))
		assert.False(w, seen[i], "message %d came twice", i)
		assert.Equal(w, numbered(i), m)
		seen[i] = true
		between(len(seen))
	}
}

func TestTransferSurvivesEveryHardship(t *testing.T) {
	bad := simnet.Link{Rate: 20 * simnet.Mbit, Delay: 20 * ms, Jitter: 10 * ms, Queue: 100 * ms, Loss: .1, Duplicate: .1}
	for nth, name := range []string{"O", "G", "first E", "second E", "first D", "answer to it"} {
		t.Run("without the "+name, func(t *testing.T) {
			password := iwp.Config{Password: "secret"}
			simulate(t, uint64(nth), bad, iwp.ServerConfig{Config: password}, func(w *world) {
				obfuscate, stage := nth%2 == 1, 0
				// Each packet of the handshake has its sender, and a size that tells it from a retry of the one before.
				sizes := []int{120, 120, 160, 128, 106, 106}
				w.net.SetFilter(func(_ time.Duration, d simnet.Datagram) bool {
					size := len(d.Data)
					assert.True(w, size <= 1232 && (d.Data[1] != '=') == obfuscate)
					if obfuscate {
						size -= 16
					}
					if stage > nth || size != sizes[stage] || (d.From == serverAddr) != (stage%2 == 1) {
						return true
					}
					stage++
					return stage <= nth
				})
				client, server := w.connect(iwp.DialConfig{Config: password, Obfuscate: obfuscate})
				moved := netip.MustParseAddrPort("198.51.100.1:9")

				var both sync.WaitGroup
				both.Go(func() { exchange(w, server, client, 12, func(int) {}) })
				exchange(w, client, server, 90, func(received int) {
					switch received {
					case 5:
						w.net.Rebind(client.LocalAddr(), moved)
					case 10:
						assert.NoError(w, client.Rotate(w.Context()))
						assert.NoError(w, server.Rotate(w.Context()))
					case 15:
						time.Sleep(time.Minute)
						assert.Greater(w, client.Stats().BytesUnacked, 900<<10, "the sender is held back")
						assert.LessOrEqual(w, server.Stats().BytesHeld, 2<<20)
					}
				})
				both.Wait()
				time.Sleep(10 * time.Second)
				for _, c := range []*iwp.Conn{client, server} {
					_, err := c.TryRecv(nil)
					assert.ErrorIs(w, err, iwp.ErrWouldBlock)
					assert.EqualValues(w, 1, c.Stats().PeerRotations)
				}
				assert.Equal(w, moved, server.RemoteAddr())
				assert.Equal(w, 1, w.ln.Stats().Conns)
				assert.EqualValues(w, 1, w.path.Up.Stats().Dropped.Filter+w.path.Down.Stats().Dropped.Filter)
			})
		})
	}
}

func TestAnIdleConnectionLastsAndRotates(t *testing.T) {
	simulate(t, 1, clean, iwp.ServerConfig{}, func(w *world) {
		client, server := w.connect(iwp.DialConfig{})
		time.Sleep(31 * time.Minute)
		pass(w.T, client, server, "still here")
		assert.EqualValues(w, 3, client.Stats().Rotations)
		assert.EqualValues(w, 3, client.Stats().PeerRotations)
		assert.Less(w, client.Stats().PacketsSent, uint64(2*31*60/5+10))
	})
}

func TestARecordedSessionCannotBePlayedAgain(t *testing.T) {
	simulate(t, 1, clean, iwp.ServerConfig{}, func(w *world) {
		var tape [][]byte
		w.net.SetFilter(func(_ time.Duration, d simnet.Datagram) bool {
			if d.To == serverAddr {
				tape = append(tape, slices.Clone(d.Data))
			}
			return true
		})
		client, server := w.connect(iwp.DialConfig{})
		pass(w.T, client, server, "once")
		require.NoError(w, client.Close())
		w.net.SetFilter(nil)

		socket := w.socket(client.LocalAddr())
		play := func() {
			for _, datagram := range tape {
				w.write(socket, datagram)
			}
			time.Sleep(time.Second)
		}
		play()
		assert.EqualValues(w, len(tape)-2, server.Stats().PacketsDropped, "all but O and E")
		assert.EqualValues(w, 1, w.ln.Stats().PacketsDropped, "the E")
		require.NoError(w, server.Close())
		play()
		assert.Zero(w, w.ln.Stats().Conns)
	})
}

func TestManyClientsAtOnce(t *testing.T) {
	simulate(t, 1, simnet.Link{Delay: 5 * ms, Jitter: 5 * ms}, iwp.ServerConfig{}, func(w *world) {
		var all sync.WaitGroup
		defer all.Wait()
		for i := range 70 { // over one address's limit, so some must retry
			all.Go(func() {
				c, err := w.dial(iwp.DialConfig{})
				if assert.NoError(w, err) && assert.NoError(w, c.Send(w.Context(), fmt.Append(nil, i))) {
					echo, _ := c.Recv(w.Context())
					assert.Equal(w, fmt.Sprint(i), string(echo))
				}
			})
			all.Go(func() {
				if c, err := w.ln.Accept(w.Context()); assert.NoError(w, err) {
					m, _ := c.Recv(w.Context())
					assert.NoError(w, c.TrySend(m))
				}
			})
		}
	})
}
