//go:build interop

package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/wiresocket"
)

// startNginx runs the manual's configuration in front of servers, and returns its URL.
func startNginx(t *testing.T, servers []wiresocket.URL) string {
	page, err := os.ReadFile("../../docs/load-balancing.md")
	require.NoError(t, err)
	_, config, _ := strings.Cut(string(page), "```nginx\n")
	config, _, _ = strings.Cut(config, "```")

	free, err := net.ListenPacket("udp", "127.0.0.1:0")
	require.NoError(t, err)
	require.NoError(t, free.Close())
	replace := func(old, with string) {
		require.Contains(t, config, old)
		config = strings.Replace(config, old, with, 1)
	}
	replace("listen 9000", fmt.Sprint("listen ", free.LocalAddr()))
	for i, server := range servers {
		replace(fmt.Sprintf("192.0.2.%d:9000", i+1), server.Address())
	}
	require.NotContains(t, config, "192.0.2.", "every upstream is on loopback")

	dir := t.TempDir()
	path := filepath.Join(dir, "nginx.conf")
	require.NoError(t, os.WriteFile(path, []byte(config), 0o600))
	nginx := exec.CommandContext(t.Context(), "nginx", "-p", dir, "-c", path, "-e", "stderr", "-g", "daemon off; pid nginx.pid; error_log stderr crit;")
	nginx.Stderr = os.Stderr
	nginx.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGTERM}
	nginx.Cancel = func() error { return nginx.Process.Signal(syscall.SIGTERM) } // which ends its workers too
	require.NoError(t, nginx.Start())
	t.Cleanup(func() { _ = nginx.Wait() })
	return fmt.Sprintf("wiresocket://%s@%s", servers[0].Key, free.LocalAddr())
}

// A roamer is a socket that can move to another address.
type roamer struct {
	sockets []*batchio.Socket
	current atomic.Int32
}

func (r *roamer) Serve(handle func([]batchio.Message)) error {
	var mu sync.Mutex
	var wg sync.WaitGroup
	for _, s := range r.sockets {
		wg.Go(func() {
			_ = s.Serve(func(msgs []batchio.Message) {
				mu.Lock()
				defer mu.Unlock()
				if s == r.socket() {
					handle(msgs)
				}
			})
		})
	}
	wg.Wait()
	return net.ErrClosed
}

func (r *roamer) socket() *batchio.Socket                 { return r.sockets[r.current.Load()] }
func (r *roamer) WriteBatch(msgs []batchio.Message) error { return r.socket().WriteBatch(msgs) }
func (r *roamer) LocalAddr() netip.AddrPort               { return r.socket().LocalAddr() }

func (r *roamer) Close() (err error) {
	for _, s := range r.sockets {
		err = errors.Join(err, s.Close())
	}
	return err
}

type balancedClient struct {
	*roamer
	ch *wiresocket.Channel
}

// newBalancedClient dials from a loopback address of its own. It can move to
// another port, and then to another address.
func newBalancedClient(t *testing.T, url string, n int) *balancedClient {
	c := &balancedClient{roamer: new(roamer)}
	for _, network := range []int{1, 1, 2} {
		s, err := batchio.Listen(fmt.Sprintf("127.0.%d.%d:0", network, 1+n), batchio.Config{})
		require.NoError(t, err)
		c.sockets = append(c.sockets, s)
	}
	endpoint := wiresocket.NewEndpoint(c.roamer)
	t.Cleanup(func() { assert.NoError(t, endpoint.Close()) })
	conn, err := endpoint.Dial(t.Context(), url, wiresocket.DialConfig{Persistent: true})
	require.NoError(t, err)
	c.ch = conn.Channel(firstReliableChannel)
	c.ch.SetReliable(wiresocket.ReliableCfg{})
	return c
}

// echo gets an event echoed, and returns whether that took a reset.
func (c *balancedClient) echo(ctx context.Context, t *testing.T, text string) (reset bool) {
	for {
		var e wiresocket.Event
		err := c.ch.Send(ctx, wiresocket.Event{Payload: []byte(text)})
		if err == nil {
			e, err = c.ch.Recv(ctx)
		}
		lost, ok := errors.AsType[*wiresocket.UndeliveredError](err)
		if !ok {
			assert.NoError(t, err)
			assert.Equal(t, text, string(e.Payload))
			return reset
		}
		reset = true
		if !assert.ErrorIs(t, lost, wiresocket.ErrReset) {
			return reset
		}
	}
}

func TestNginxSpreadsClientsAndTheyOutliveTheirServers(t *testing.T) {
	key, err := wiresocket.GenerateKey()
	require.NoError(t, err)
	keyFile := tempFile(t, key.Reveal())
	urls, servers := make([]wiresocket.URL, 3), make([]*os.Process, 3)
	for i := range servers {
		var j *job
		j, servers[i] = spawn(t, nil, "echo", loopback, "--key", keyFile)
		urls[i], err = wiresocket.ParseURL(j.url())
		require.NoError(t, err)
	}
	url := startNginx(t, urls)
	clients := make([]*balancedClient, 100)
	for i := range clients {
		clients[i] = newBalancedClient(t, url, i)
	}

	resetsAfter := func(what string) int {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		var wg sync.WaitGroup
		var resets atomic.Int32
		for _, c := range clients {
			wg.Go(func() {
				if c.echo(ctx, t, what) {
					resets.Add(1)
				}
			})
		}
		wg.Wait()
		t.Logf("%s: %d of %d clients were reset, and all carried on", what, resets.Load(), len(clients))
		return int(resets.Load())
	}
	move := func() {
		for _, c := range clients {
			c.current.Add(1)
		}
	}
	require.Zero(t, resetsAfter("the first echo"))
	move()
	assert.Zero(t, resetsAfter("new ports"))
	move()
	assert.InDelta(t, 67, resetsAfter("new addresses"), 27)
	require.NoError(t, servers[0].Kill())
	assert.InDelta(t, 33, resetsAfter("one server of three killed"), 27)
	require.NoError(t, servers[1].Kill())
	assert.InDelta(t, 50, resetsAfter("one server of two killed"), 35)
}
