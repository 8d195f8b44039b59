package dilation

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/protocols/dilation/internal/testserver"
	"github.com/wiresocket-go/stack/protocols/dilation/link"
)

func TestEchoesInOppositeDirections(t *testing.T) {
	onVirtualTime(t, func(t *testing.T, a, b *Wormhole, _, _ *pipes) {
		var group sync.WaitGroup
		defer group.Wait()
		start := make(chan struct{})
		for _, ends := range [][2]*Subchannel{{dial(t, a), accept(t, b)}, {dial(t, b), accept(t, a)}} {
			near, echo := ends[0], ends[1]
			for _, s := range ends {
				require.NoError(t, s.SetDeadline(time.Now().Add(time.Minute)))
			}
			group.Go(func() { transfer(t, near, near, 4*defaultWindow, 0, nil) })
			group.Go(func() {
				<-start
				_, err := io.Copy(echo, echo)
				assert.NoError(t, err)
				assert.NoError(t, echo.Close())
			})
		}
		synctest.Wait() // the worst start: both windows are full
		close(start)
	})
}

func TestAnEchoThatIsNotReadIsBounded(t *testing.T) {
	w, p := withScriptedPeer(t, Config{Window: minWindow})
	p.connect()
	p.flood()
	echo := accept(t, w)
	go func() { _, _ = io.Copy(echo, echo) }()
	until(t, w, func() bool { return echo.writePlace.Queued() && w.full() })
	assert.Less(t, w.Stats().Unacked, 4*minWindow)
}

func TestABurstOfSubchannelsWaitsToBeAccepted(t *testing.T) {
	const files = 3000
	a, b := directPair(t)
	for i := range files {
		s := dial(t, a)
		write(t, s, fmt.Sprint(i))
		require.NoError(t, s.Close())
	}
	require.NoError(t, a.Flush(t.Context()))
	b.mu.Lock()
	held := len(b.backlog)
	b.mu.Unlock()
	require.Equal(t, files, held)
	for i := range files {
		expect(t, accept(t, b), fmt.Sprint(i))
	}
	assert.Zero(t, b.Stats().Unread)
}

func TestFlushDoesNotWaitForLaterWrites(t *testing.T) {
	w, p := withScriptedPeer(t, Config{})
	p.connect()
	s := dial(t, w)
	ctx := &watched{Context: t.Context(), waiting: make(chan struct{}, 16)}
	flushed := make(chan error)
	go func() { flushed <- w.Flush(ctx) }()
	<-ctx.waiting
	write(t, s, "later")
	p.send(link.Record{Type: link.Ack, Seq: p.next(link.Open).Seq})
	assert.NoError(t, <-flushed)
}

// watched tells when a call has begun to wait.
type watched struct {
	context.Context
	waiting chan struct{}
}

func (w *watched) Done() <-chan struct{} {
	w.waiting <- struct{}{}
	return w.Context.Done()
}

func TestShutdownAfterThePeerHasLeft(t *testing.T) {
	for answer, want := range map[string]error{"": nil, "its end matters": context.DeadlineExceeded} {
		onVirtualTime(t, func(t *testing.T, a, b *Wormhole, _, _ *pipes) {
			ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
			defer cancel()
			near, far := dial(t, a), accept(t, b)
			require.NoError(t, near.CloseWrite())
			expectEOF(t, far)
			write(t, far, answer)
			require.NoError(t, b.Flush(ctx))
			require.NoError(t, a.Shutdown(ctx))
			require.NoError(t, far.Close())
			assert.ErrorIs(t, b.Shutdown(ctx), want)
		})
	}
}

func TestHTTP(t *testing.T) {
	cfg := direct(testserver.Start(t))
	cfg.Window = minWindow
	a, b := pair(t, cfg, cfg)
	server := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body) // a failure shows as a short answer
		_, _ = w.Write(body)
	})}
	served := make(chan error)
	go func() { served <- server.Serve(b.Listener()) }()
	client := &http.Client{Transport: &http.Transport{DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
		return a.Dial(ctx, "http")
	}}}
	var group sync.WaitGroup
	for range 4 {
		group.Go(func() {
			for range 3 {
				resp, err := client.Post("http://peer/", "", io.LimitReader(new(pattern), int64(len(period))))
				if assert.NoError(t, err) {
					expect(t, resp.Body, string(period))
					assert.NoError(t, resp.Body.Close())
				}
			}
		})
	}
	group.Wait()
	require.NoError(t, server.Close())
	assert.ErrorIs(t, <-served, http.ErrServerClosed)
}
