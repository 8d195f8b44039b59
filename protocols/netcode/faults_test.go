package netcode_test

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/protocols/netcode"
)

var errRefused = errors.New("the socket refuses")

// refusingSocket fails to send while told to.
type refusingSocket struct {
	batchio.Conn
	refuses atomic.Bool
}

func (s *refusingSocket) WriteBatch(msgs []batchio.Message) error {
	if s.refuses.Load() {
		return errRefused
	}
	return s.Conn.WriteBatch(msgs)
}

func TestADialNamesTheSendError(t *testing.T) {
	for limit, want := range map[time.Duration]error{time.Hour: netcode.ErrRequestTimeout, time.Second: context.DeadlineExceeded} {
		simulate(t, func(w *world) {
			server := w.server(netcode.ServerConfig{})
			socket := &refusingSocket{Conn: w.socket("192.0.2.2:0")}
			socket.refuses.Store(true)
			ctx, cancel := context.WithTimeout(w.Context(), limit)
			defer cancel()
			_, err := netcode.Dial(ctx, issue(1, server.Addr()), netcode.ClientConfig{Socket: socket})
			assert.ErrorIs(w, err, want)
			assert.ErrorIs(w, err, errRefused)
		})
	}
}

func TestATimeoutNamesOnlyASendErrorThatLasts(t *testing.T) {
	for _, lasts := range []bool{true, false} {
		simulate(t, func(w *world) {
			server := w.server(netcode.ServerConfig{})
			socket := &refusingSocket{Conn: w.socket("192.0.2.2:0")}
			client, err := dial(w.T, issue(1, server.Addr()), socket)
			require.NoError(w, err)
			socket.refuses.Store(true)
			time.Sleep(time.Second)
			require.NoError(w, client.Err())
			socket.refuses.Store(lasts)
			w.path.SetOutage(!lasts)
			_, err = client.Recv(w.Context())
			for _, err := range []error{err, client.Err(), client.TrySend([]byte{1})} {
				assert.ErrorIs(w, err, netcode.ErrTimeout)
				assert.Equal(w, lasts, errors.Is(err, errRefused))
			}
		})
	}
}

func TestAServerLogsSendErrors(t *testing.T) {
	var log strings.Builder
	simulate(t, func(w *world) {
		socket := &refusingSocket{Conn: w.socket("192.0.2.1:0")}
		socket.refuses.Store(true)
		logger := slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug}))
		_, err := w.dial(issue(1, w.server(netcode.ServerConfig{Socket: socket, Logger: logger}).Addr()))
		assert.ErrorIs(w, err, netcode.ErrRequestTimeout)
	})
	assert.Contains(t, log.String(), errRefused.Error())
}

func TestAPausedReaderGetsTheNewestPayloads(t *testing.T) {
	simulate(t, func(w *world) {
		server := w.server(netcode.ServerConfig{})
		client, peer := w.join(server, 1)
		numbered := func(i int) []byte { return slices.Repeat([]byte{byte(i), byte(i >> 8)}, 1+i%600) }
		for i := range 1000 {
			require.NoError(w, client.Send(w.Context(), numbered(i)))
			require.NoError(w, server.Send(w.Context(), peer, numbered(i)))
			time.Sleep(time.Millisecond)
		}
		time.Sleep(time.Second)
		for i := 1000 - 256; i < 1000; i++ {
			payload, err := client.TryRecv(nil)
			require.NoError(w, err)
			require.Equal(w, numbered(i), payload)
			require.Equal(w, numbered(i), expect(w.T, server, netcode.Payload).Payload)
		}
		assert.EqualValues(w, 1000-256, client.Stats().PayloadsDropped)
		assert.EqualValues(w, 1000-256, server.Stats().PayloadsDropped)
	})
}

func TestCloseTellsEveryClientThroughAShortQueue(t *testing.T) {
	for _, link := range []simnet.Link{{Rate: 10 * simnet.Mbit, Queue: 3 * time.Millisecond}, {Loss: .2}} {
		simulate(t, func(w *world) {
			w.link.Delay = 0
			server := w.server(netcode.ServerConfig{})
			clients := make([]*netcode.Client, 256)
			for i := range clients {
				clients[i], _ = w.join(server, uint64(i))
			}
			w.path.Set(link)
			began := time.Now()
			require.NoError(w, server.Close())
			assert.Less(w, time.Since(began), time.Second)
			time.Sleep(100 * time.Millisecond)
			untold := slices.DeleteFunc(clients, func(c *netcode.Client) bool { return errors.Is(c.Err(), netcode.ErrDisconnected) })
			assert.Zero(w, len(untold))
		})
	}
}

func TestADefaultTokenLastsUntilItsLastAddress(t *testing.T) {
	simulate(t, func(w *world) {
		server := w.server(netcode.ServerConfig{})
		var addresses []netip.AddrPort
		for port := range uint16(31) {
			addresses = append(addresses, netip.AddrPortFrom(netip.MustParseAddr("192.0.2.9"), port+1))
		}
		_, err := w.dial(issue(1, append(addresses, server.Addr())...))
		assert.NoError(w, err)
	})
}
