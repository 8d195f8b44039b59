package wiresocket_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wiresocket"
)

func TestHTTPRunsOverStreamsAndShutsDownGracefully(t *testing.T) {
	clientCfg, serverCfg := selfSigned(t)
	for _, c := range []struct{ scheme, proto string }{{"http", "HTTP/1.1"}, {"https", "HTTP/2.0"}} {
		t.Run(c.scheme, func(t *testing.T) {
			ln, err := wiresocket.Listen("127.0.0.1:0", wiresocket.ServerConfig{})
			require.NoError(t, err)
			entered, served := make(chan struct{}), make(chan error, 1)
			server := &http.Server{TLSConfig: serverCfg}
			server.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				body, _ := io.ReadAll(r.Body)
				close(entered)
				assert.ErrorIs(t, <-served, http.ErrServerClosed) // so the listener is closed
				_, _ = w.Write(body)
			})
			go func() {
				if c.scheme == "https" {
					served <- server.ServeTLS(ln.Streams(), "", "")
				} else {
					served <- server.Serve(ln.Streams())
				}
			}()
			stopped := make(chan error)
			go func() {
				<-entered
				stopped <- server.Shutdown(t.Context())
			}()

			transport := &http.Transport{TLSClientConfig: clientCfg, ForceAttemptHTTP2: true}
			transport.DialContext = func(ctx context.Context, _, _ string) (net.Conn, error) {
				return wiresocket.DialStream(ctx, ln.URL(), wiresocket.DialConfig{})
			}
			want := numbered(make([]byte, 2<<20), 1)
			response, err := (&http.Client{Transport: transport}).Post(c.scheme+"://example.test/", "", bytes.NewReader(want))
			require.NoError(t, err)
			got, err := io.ReadAll(response.Body)
			require.NoError(t, errors.Join(err, response.Body.Close()))
			assert.Equal(t, c.proto, response.Proto)
			assert.True(t, bytes.Equal(want, got))
			transport.CloseIdleConnections()
			assert.NoError(t, <-stopped)
		})
	}
}

func TestAClosedStreamListenerLastsUntilItsLastStream(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := setup{link: nearby}.listen(t)
		ln := p.listener.Streams()
		dial := func() *wiresocket.Conn {
			c, err := p.clientEnd.Dial(p.ctx, p.listener.URL(), wiresocket.DialConfig{})
			require.NoError(t, err)
			time.Sleep(time.Second)
			return c
		}
		accepted, queued := dial(), dial()
		stream, err := ln.Accept()
		require.NoError(t, err)
		require.NoError(t, ln.Close())
		_, err = ln.Accept()
		require.ErrorIs(t, err, net.ErrClosed)
		<-queued.Done()

		_, err = p.serverEnd.Listen(wiresocket.ServerConfig{})
		require.Error(t, err, "the listener still serves its stream")
		_, err = stream.Write([]byte("still here"))
		require.NoError(t, errors.Join(err, stream.Close()))
		got, err := io.ReadAll(accepted.Channel(wiresocket.StreamChannel).Stream())
		require.NoError(t, err)
		assert.Equal(t, "still here", string(got))
		_, err = p.serverEnd.Listen(wiresocket.ServerConfig{})
		assert.NoError(t, err)
	})
}

func TestEveryCallOfStreamsCountsTheSameStreams(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := setup{link: nearby}.listen(t)
		p.dialMany(1)
		stream, err := p.listener.Streams().Accept()
		require.NoError(t, err)
		require.NoError(t, p.listener.Streams().Close())
		_, err = stream.Write([]byte("still here"))
		assert.NoError(t, errors.Join(err, stream.Close()))
	})
}
