package wiresocket_test

import (
	"context"
	"errors"
	"io"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wiresocket"
)

// After a few exchanges on a real socket, a blocked reader reads that socket itself.
const warmExchanges = 20

func exchangeEvents(ctx context.Context, t *testing.T, p *pair) {
	go func() {
		for range warmExchanges {
			e, err := p.server.Channel(1).Recv(ctx)
			assert.NoError(t, errors.Join(err, reliable(p.server, 1).Send(ctx, e)))
		}
	}()
	for n := range warmExchanges {
		require.NoError(t, reliable(p.client, 1).Send(ctx, numberedEvent(8, n)))
		e, err := p.client.Channel(1).Recv(ctx)
		require.NoError(t, err)
		require.Equal(t, n, numberOf(e))
	}
}

func TestAReaderOfTheSocketStillHearsOfEverythingElse(t *testing.T) {
	for name, c := range map[string]struct {
		act  func(*pair, context.CancelFunc)
		want error
	}{
		"its context":         {func(_ *pair, cancel context.CancelFunc) { cancel() }, context.Canceled},
		"its channel's close": {func(p *pair, _ context.CancelFunc) { _ = p.client.Channel(1).Close() }, wiresocket.ErrClosed},
		"an abort":            {func(p *pair, _ context.CancelFunc) { p.client.Abort(wiresocket.Reason{}) }, wiresocket.ErrClosed},
		"the peer's end":      {func(p *pair, _ context.CancelFunc) { _ = p.listener.Close() }, wiresocket.ErrClosedByPeer},
	} {
		for _, delay := range []time.Duration{0, 5 * time.Millisecond} {
			t.Run(name, func(t *testing.T) {
				p := overLoopback(t, "127.0.0.1:0", "", setup{})
				ctx, cancel := context.WithCancel(p.ctx)
				defer cancel()
				exchangeEvents(ctx, t, p)
				ch := p.client.Channel(1)
				time.AfterFunc(delay, func() { c.act(p, cancel) })
				_, err := ch.Recv(ctx)
				assert.ErrorIs(t, err, c.want)
			})
		}
	}
}

func TestASocketIsReadAfterItsReaderHasLeft(t *testing.T) {
	p := overLoopback(t, "127.0.0.1:0", "", setup{})
	exchangeEvents(p.ctx, t, p)
	ch := reliable(p.server, 2)
	require.NoError(t, ch.Send(p.ctx, blank(100)))
	assert.NoError(t, ch.Flush(p.ctx), "the client acknowledges, though none of its calls is blocked")
}

func TestAStreamThatReadsTheSocketObeysItsDeadline(t *testing.T) {
	p := overLoopback(t, "127.0.0.1:0", "", setup{})
	s := openStream(t, p.client)
	peer := acceptStream(t, p.server)
	go func() { _, _ = io.Copy(peer, peer) }()
	buf := make([]byte, 8)
	for range 3 {
		require.NoError(t, s.SetReadDeadline(time.Time{}))
		for range warmExchanges {
			_, err := s.Write(buf)
			require.NoError(t, err)
			_, err = io.ReadFull(s, buf)
			require.NoError(t, err)
		}
		require.NoError(t, s.SetReadDeadline(time.Now().Add(2*time.Millisecond)))
		_, err := s.Read(buf)
		require.ErrorIs(t, err, os.ErrDeadlineExceeded)
	}
}
