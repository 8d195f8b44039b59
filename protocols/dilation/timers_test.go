package dilation

import (
	"context"
	"errors"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/protocols/dilation/internal/testserver"
)

// pipes is a listener in memory, so that its users can run on virtual time.
type pipes struct {
	conns  chan net.Conn
	closed chan struct{}
	close  func()
	server *testserver.Server
	down   atomic.Bool  // dials fail
	epoch  atomic.Int32 // connections of an earlier one lose what is written
}

func newPipes() *pipes {
	p := &pipes{conns: make(chan net.Conn), closed: make(chan struct{})}
	p.close = sync.OnceFunc(func() { close(p.closed) })
	return p
}

func (*pipes) Addr() net.Addr { return addr("127.0.0.1:1") }
func (p *pipes) Close() error { p.close(); return nil }

func (p *pipes) Accept() (net.Conn, error) {
	select {
	case conn := <-p.conns:
		return conn, nil
	case <-p.closed:
		return nil, net.ErrClosed
	}
}

func (p *pipes) dial(context.Context, string, string) (net.Conn, error) {
	if p.down.Load() {
		return nil, errors.New("the network is down")
	}
	near, far := net.Pipe()
	p.conns <- far
	return fading{near, p, p.epoch.Load()}, nil
}

type fading struct {
	net.Conn
	pipes *pipes
	epoch int32
}

func (f fading) Write(b []byte) (int, error) {
	if f.epoch != f.pipes.epoch.Load() {
		return len(b), nil
	}
	return f.Conn.Write(b)
}

func onVirtualTime(t *testing.T, test func(t *testing.T, leader, follower *Wormhole, mailbox, relay *pipes)) {
	synctest.Test(t, func(t *testing.T) {
		mailbox, relay := newPipes(), newPipes()
		mailbox.server = testserver.Serve(t, mailbox, relay)
		cfg := relayed(mailbox.server)
		cfg.Dial = relay.dial
		cfg.HTTPClient = &http.Client{Transport: &http.Transport{DialContext: mailbox.dial}}
		var sides []*Wormhole
		for _, side := range []string{leaderSide, followerSide} {
			w, err := open(t.Context(), "4-virtual", side, cfg)
			require.NoError(t, err)
			defer func() { _ = w.Close() }()
			sides = append(sides, w)
		}
		talk(t, sides[0], sides[1])
		synctest.Wait()
		test(t, sides[0], sides[1], mailbox, relay)
	})
}

func TestAnIdleConnectionStays(t *testing.T) {
	onVirtualTime(t, func(t *testing.T, leader, follower *Wormhole, _, _ *pipes) {
		time.Sleep(time.Hour)
		talk(t, leader, follower)
		assert.Equal(t, 1, leader.Stats().Connections)
	})
}

func TestAStalledReaderKeepsItsConnection(t *testing.T) {
	onVirtualTime(t, func(t *testing.T, leader, follower *Wormhole, _, _ *pipes) {
		stall(t, dial(t, leader), follower, 50_000)
		time.Sleep(10 * time.Minute)
		assert.Equal(t, 1, leader.Stats().Connections)
	})
}

func TestTheLeaderReplacesASilentConnection(t *testing.T) {
	onVirtualTime(t, func(t *testing.T, leader, follower *Wormhole, _, relay *pipes) {
		relay.epoch.Add(1)
		start := time.Now()
		talk(t, follower, leader)
		assert.Equal(t, time.Minute, time.Since(start))
		assert.Equal(t, 2, leader.Stats().Connections)
	})
}

func TestAnHourWithoutANetwork(t *testing.T) {
	onVirtualTime(t, func(t *testing.T, leader, follower *Wormhole, mailbox, relay *pipes) {
		for _, p := range []*pipes{mailbox, relay} {
			p.down.Store(true)
			p.epoch.Add(1)
		}
		write(t, dial(t, leader), "written in the dark")
		time.Sleep(time.Hour)
		assert.False(t, leader.Stats().Connected)
		mailbox.down.Store(false)
		time.Sleep(time.Minute)
		relay.down.Store(false)
		start := time.Now()
		expect(t, accept(t, follower), "written in the dark")
		assert.LessOrEqual(t, time.Since(start), lastRetry)
	})
}

// The server deletes a mailbox that nobody has had open for a quarter of an hour.
func TestAMailboxThatHasExpired(t *testing.T) {
	onVirtualTime(t, func(t *testing.T, leader, follower *Wormhole, mailbox, relay *pipes) {
		relay.epoch.Add(1)
		mailbox.server.Lose(follower.mailbox.Core.Side)
		time.Sleep(2 * time.Minute) // the "reconnect" is stored and echoed, and goes no further
		mailbox.server.Expire()
		mailbox.epoch.Add(1)
		time.Sleep(5 * time.Minute)
		require.Equal(t, 2, follower.Stats().Connections)
		talk(t, leader, follower)
	})
}
