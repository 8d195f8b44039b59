package wiresocket_test

import (
	"io"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wiresocket"
)

// restart replaces the server by one that has the same key and knows nobody.
func (p *pair) restart(cfg wiresocket.ServerConfig) {
	p.path.SetOutage(true)
	require.NoError(p.t, p.listener.Close())
	var err error
	p.listener, err = p.serverEnd.Listen(cfg)
	require.NoError(p.t, err)
	p.path.SetOutage(false)
}

func TestAPersistentClientReportsARestartAndGoesOn(t *testing.T) {
	server := wiresocket.ServerConfig{Key: newKey(t)}
	setup{lan, wiresocket.DialConfig{Persistent: true}, server}.bothProfiles(t, func(t *testing.T, p *pair) {
		p.transfer(10, 8)
		require.NoError(t, <-stream(p.ctx, reliable(p.server, 6), 2, 8))
		ch, quiet := p.client.Channel(5), p.client.Channel(6)
		p.restart(server)

		start := time.Now()
		err := <-stream(p.ctx, ch, 4, 8)
		assert.Less(t, time.Since(start), 2*time.Second)
		var lost *wiresocket.UndeliveredError
		require.ErrorAs(t, err, &lost)
		assert.Equal(t, []uint64{10, 4}, []uint64{lost.First, lost.Count})
		assert.ErrorIs(t, err, wiresocket.ErrReset)
		assert.ErrorIs(t, err, wiresocket.ErrPeerRestarted)

		_, err = quiet.Recv(p.ctx)
		require.ErrorIs(t, err, wiresocket.ErrReset, "each channel tells of it once")
		expectStream(t, quiet, 2, 8) // what had been acknowledged is still there

		done := stream(p.ctx, ch, 10, 5000) // still reliable
		p.server, err = p.listener.Accept(p.ctx)
		require.NoError(t, err)
		expectStream(t, p.server.Channel(5), 10, 5000)
		require.NoError(t, <-done)
		assert.Equal(t, wiresocket.Status{Interruptions: 1, Resets: 1}, p.client.Status())
		assert.Equal(t, wiresocket.Progress{Sent: 24, Acked: 20, Lost: 4}, ch.Progress())
	})
}

func TestAnyOtherClientEndsAtARestart(t *testing.T) {
	for _, v1 := range []bool{false, true} {
		server := wiresocket.ServerConfig{Key: newKey(t)}
		setup{link: lan, server: server}.run(t, func(t *testing.T, p *pair) {
			p.transfer(1, 8)
			server.V1Only = v1
			p.restart(server)
			start := time.Now()
			assert.ErrorIs(t, <-stream(p.ctx, p.client.Channel(5), 1, 8), wiresocket.ErrPeerRestarted)
			assert.Less(t, time.Since(start), 2*time.Second)
			assert.ErrorIs(t, p.client.Err(), wiresocket.ErrPeerRestarted)
		})
	}
}

func TestAPersistentV1ClientRekeysByDialingAgain(t *testing.T) {
	setup{link: lan, client: wiresocket.DialConfig{V1Only: true, Persistent: true, RekeyAfterTime: time.Second}}.run(t, func(t *testing.T, p *pair) {
		const count = 500
		go func() {
			for n := range count {
				assert.NoError(t, reliable(p.client, 5).Send(p.ctx, wiresocket.Event{Type: uint8(n % 255)}))
				time.Sleep(10 * time.Millisecond)
			}
		}()
		for n := 0; n < count; {
			e, err := p.server.Channel(5).Recv(p.ctx)
			if err != nil {
				require.ErrorIs(t, err, wiresocket.ErrClosedByPeer)
				p.server, err = p.listener.Accept(p.ctx)
				require.NoError(t, err)
				continue
			}
			require.EqualValues(t, n%255, e.Type)
			n++
		}
		assert.EqualValues(t, 4, p.client.Stats().Rekeys)
		time.Sleep(10 * time.Millisecond)
	})
}

func TestAnyOtherV1ClientKeepsItsKeys(t *testing.T) {
	setup{link: lan, client: wiresocket.DialConfig{V1Only: true, RekeyAfterTime: time.Second}}.run(t, func(t *testing.T, p *pair) {
		for range 10 {
			p.transfer(1, 8)
			time.Sleep(time.Minute)
		}
		assert.EqualValues(t, 1, p.listener.Stats().Handshakes)
	})
}

func TestAHalfCloseThatIsReadAfterAResetDoesNotEndTheNewStream(t *testing.T) {
	server := wiresocket.ServerConfig{Key: newKey(t)}
	setup{lan, wiresocket.DialConfig{Persistent: true}, server}.run(t, func(t *testing.T, p *pair) {
		ch := p.client.Channel(6)
		require.NoError(t, p.server.Channel(6).CloseWrite())
		require.NoError(t, p.server.Flush(p.ctx))
		p.restart(server)
		require.ErrorIs(t, <-stream(p.ctx, reliable(p.client, 5), 1, 8), wiresocket.ErrReset)

		for _, want := range []error{wiresocket.ErrReset, io.EOF, wiresocket.ErrWouldBlock} {
			_, err := ch.TryRecv(nil)
			require.ErrorIs(t, err, want)
		}
	})
}
