package wiresocket_test

import (
	"context"
	"errors"
	"io"
	"net"
	"sync"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wiresocket"
)

func (p *pair) streamDialer() *wiresocket.StreamDialer {
	return &wiresocket.StreamDialer{URL: p.listener.URL(), Endpoint: p.clientEnd}
}

// dialAll returns both ends of a stream from d to the listener's AllStreams.
func (p *pair) dialAll(d *wiresocket.StreamDialer) (client, server *wiresocket.Stream) {
	dialled, err := d.DialContext(p.ctx, "tcp", "ignored:80")
	require.NoError(p.t, err)
	accepted, err := p.listener.AllStreams().Accept()
	require.NoError(p.t, err)
	return dialled.(*wiresocket.Stream), accepted.(*wiresocket.Stream)
}

func TestAllStreamsTakesConnectionsInTurnWithNoGoroutines(t *testing.T) {
	serving(t, wiresocket.ServerConfig{}, func(t *testing.T, p *pair) {
		goroutines := countGoroutines()
		for _, count := range []int{500, 1, 1} {
			c, err := p.tryDial(wiresocket.DialConfig{})
			require.NoError(t, err)
			for range count {
				openStream(t, c)
			}
		}
		time.Sleep(time.Second)
		peers := map[wiresocket.PublicKey]bool{}
		for range 6 {
			s, err := p.listener.AllStreams().Accept()
			require.NoError(t, err)
			peers[s.(*wiresocket.Stream).Conn().PeerKey()] = true
		}
		assert.Len(t, peers, 3)
		assert.Equal(t, goroutines, countGoroutines())
	})
}

func TestAllStreamsFreesAConnectionAfterItsLastStream(t *testing.T) {
	serving(t, wiresocket.ServerConfig{}, func(t *testing.T, p *pair) {
		d := p.streamDialer()
		client, server := p.dialAll(d)
		accepting := make(chan error)
		go func() {
			_, err := p.listener.AllStreams().Accept()
			accepting <- err
		}()
		want := numbered(make([]byte, 200_000), 3)
		_, err := client.Write(want)
		require.NoError(t, errors.Join(err, client.Close(), <-stream(p.ctx, reliable(client.Conn(), 1), 100, 2000), d.Close()))
		time.Sleep(time.Minute)
		require.NoError(t, iotest.TestReader(server, want))
		require.Positive(t, p.listener.Stats().Buffered, "the events are unread")
		require.NoError(t, server.Close())
		synctest.Wait()
		assert.Zero(t, p.listener.Stats().Buffered)

		require.NoError(t, p.listener.Close())
		require.ErrorIs(t, <-accepting, net.ErrClosed)
	})
}

func TestClosingAllStreamsLeavesAcceptedStreamsBe(t *testing.T) {
	serving(t, wiresocket.ServerConfig{}, func(t *testing.T, p *pair) {
		d, idle := p.streamDialer(), p.streamDialer()
		client, server := p.dialAll(d)
		done, accepted := p.dialAll(idle)
		require.NoError(t, errors.Join(done.Close(), accepted.Close()))
		var accepts sync.WaitGroup
		for range 3 {
			accepts.Go(func() {
				_, err := p.listener.AllStreams().Accept()
				assert.ErrorIs(t, err, net.ErrClosed)
			})
		}
		synctest.Wait()
		assert.Zero(t, elapsed(func() {
			require.NoError(t, p.listener.AllStreams().Close())
			accepts.Wait()
		}))
		require.ErrorIs(t, p.listener.AllStreams().Close(), net.ErrClosed)
		<-done.Conn().Done()

		_, err := io.ReadAll(openStream(t, client.Conn()))
		require.ErrorAs(t, err, new(*wiresocket.StreamError))
		want := numbered(make([]byte, 300_000), 5)
		_, err = server.Write(want)
		require.NoError(t, errors.Join(err, server.Close()))
		<-client.Conn().Done()
		require.NoError(t, iotest.TestReader(client, want))

		time.Sleep(time.Second)
		_, err = p.serverEnd.Listen(wiresocket.ServerConfig{})
		require.NoError(t, err, "the listener has closed with its last connection")
	})
}

func TestAStreamDialerSharesOneConnectionAndDialsAgain(t *testing.T) {
	cfg := wiresocket.ServerConfig{Key: newKey(t)}
	serving(t, cfg, func(t *testing.T, p *pair) {
		d := p.streamDialer()
		impatient, cancel := context.WithTimeout(p.ctx, time.Microsecond)
		defer cancel()
		_, err := d.DialContext(impatient, "", "")
		require.ErrorIs(t, err, context.DeadlineExceeded)
		first, _ := p.dialAll(d)
		second, _ := p.dialAll(d)
		assert.Same(t, first.Conn(), second.Conn())
		assert.EqualValues(t, 1, p.listener.Stats().Handshakes)

		p.restart(cfg)
		_, err = first.Write([]byte("x"))
		require.NoError(t, err)
		require.ErrorIs(t, first.Wait(p.ctx), wiresocket.ErrPeerRestarted)
		third, _ := p.dialAll(d)
		assert.NotSame(t, first.Conn(), third.Conn())

		require.NoError(t, d.Close())
		require.ErrorIs(t, third.Wait(p.ctx), net.ErrClosed)
		_, err = d.DialContext(p.ctx, "", "")
		require.ErrorIs(t, err, net.ErrClosed)
	})
}

func TestAStreamDialerWaitsForASilentServer(t *testing.T) {
	serving(t, wiresocket.ServerConfig{}, func(t *testing.T, p *pair) {
		d, closed := p.streamDialer(), p.streamDialer()
		first, _ := p.dialAll(d)
		p.path.SetOutage(true)
		require.NoError(t, first.Close())
		time.Sleep(5 * time.Second)
		time.AfterFunc(time.Second, func() { assert.NoError(t, closed.Close()) })
		assert.Equal(t, time.Second, elapsed(func() {
			_, err := closed.DialContext(p.ctx, "", "")
			require.ErrorIs(t, err, net.ErrClosed)
		}))
		time.AfterFunc(time.Second, func() { p.path.SetOutage(false) })
		assert.Greater(t, elapsed(func() { p.dialAll(d) }), time.Second)
	})
}

func TestAStreamDialerReportsABadURLAndAServerWithoutStreams(t *testing.T) {
	serving(t, wiresocket.ServerConfig{V1Only: true}, func(t *testing.T, p *pair) {
		_, err := p.streamDialer().DialContext(p.ctx, "", "")
		require.ErrorIs(t, err, errors.ErrUnsupported)
		_, err = new(wiresocket.StreamDialer).DialContext(p.ctx, "", "")
		require.ErrorContains(t, err, "bad URL")
	})
}
