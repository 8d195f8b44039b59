package wiresocket_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wiresocket"
)

// What a v1 server says first reaches the client in one batch with the response,
// before the client has its keys.
func TestWhatArrivesBesideTheResponseIsNotLost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := setup{link: lan}.listen(t)
		go func() {
			if conn, err := p.listener.Accept(p.ctx); assert.NoError(t, err) {
				assert.NoError(t, conn.Channel(1).Send(p.ctx, wiresocket.Event{Payload: []byte("welcome")}))
			}
		}()
		client, err := p.clientEnd.Dial(p.ctx, p.listener.URL(), wiresocket.DialConfig{V1Only: true})
		require.NoError(t, err)
		ctx, cancel := context.WithTimeout(p.ctx, time.Second)
		defer cancel()
		e, err := client.Recv(ctx)
		require.NoError(t, err)
		assert.Equal(t, "welcome", string(e.Payload))
	})
}

func TestAV1ClientThatIsTurnedAwayAtOnceHearsOfIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, start := setup{link: lan}.listen(t), time.Now()
		go func() {
			if conn, err := p.listener.Accept(p.ctx); assert.NoError(t, err) {
				conn.Abort(wiresocket.Reason{})
			}
		}()
		client, err := p.clientEnd.Dial(p.ctx, p.listener.URL(), wiresocket.DialConfig{V1Only: true})
		require.NoError(t, err)
		_, err = client.Recv(p.ctx)
		require.ErrorIs(t, err, wiresocket.ErrClosedByPeer)
		assert.Less(t, time.Since(start), time.Second)
	})
}

func TestAClientGreetsAgainThoughTheServerHasSpoken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := setup{link: lan}.listen(t)
		time.AfterFunc(time.Millisecond/2, func() { p.path.Up.SetOutage(true) }) // after the init
		time.AfterFunc(100*time.Millisecond, func() { p.path.Up.SetOutage(false) })
		client, err := p.clientEnd.Dial(p.ctx, p.listener.URL(), wiresocket.DialConfig{V1Only: true})
		require.NoError(t, err)
		start, done := time.Now(), stream(p.ctx, p.acceptOne().Channel(1), 10, 200)
		expectStream(t, client.Channel(1), 10, 200)
		require.NoError(t, <-done)
		assert.Less(t, time.Since(start), time.Second, "the server holds most of it back until it hears the client")
	})
}
