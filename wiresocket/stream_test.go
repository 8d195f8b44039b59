package wiresocket_test

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/net/nettest"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wiresocket"
)

var nearby = simnet.Link{Delay: 5 * time.Millisecond}

func (p *pair) streams() (client, server *wiresocket.Stream) {
	return p.client.Channel(5).Stream(), p.server.Channel(5).Stream()
}

func TestAStreamIsANetConn(t *testing.T) {
	for name, v1 := range map[string]bool{"v1": true, "extended": false} {
		t.Run(name, func(t *testing.T) {
			nettest.TestConn(t, func() (c1, c2 net.Conn, stop func(), err error) {
				inner, err := wiresocket.Listen("127.0.0.1:0", wiresocket.ServerConfig{V1Only: v1})
				if err != nil {
					return nil, nil, nil, err
				}
				ln := inner.Streams()
				if c1, err = wiresocket.DialStream(t.Context(), inner.URL(), wiresocket.DialConfig{}); err == nil {
					c2, err = ln.Accept()
				}
				return c1, c2, func() {
					var wg sync.WaitGroup
					for _, c := range []io.Closer{c1, c2, ln} {
						wg.Go(func() { _ = c.Close() })
					}
					wg.Wait()
				}, err
			})
		})
	}
}

func TestAStreamCarriesBytesThroughLossAndEndsInEOF(t *testing.T) {
	setup{link: simnet.Link{Delay: 10 * time.Millisecond, Loss: 0.05}}.bothProfiles(t, func(t *testing.T, p *pair) {
		client, server := p.streams()
		want := numbered(make([]byte, 3<<20), 7)
		closed := make(chan error)
		go func() {
			_, err := client.Write(want)
			closed <- errors.Join(err, client.Close())
		}()
		got, err := io.ReadAll(server)
		require.NoError(t, err)
		assert.True(t, bytes.Equal(want, got))
		assert.NoError(t, <-closed)
		_, err = server.Write([]byte("late"))
		assert.ErrorIs(t, err, wiresocket.ErrClosedByPeer)
		assert.NoError(t, p.client.Err(), "a channel's stream leaves its connection be")
	})
}

func TestAStreamHalfCloses(t *testing.T) {
	setup{link: nearby}.run(t, func(t *testing.T, p *pair) {
		client, server := p.streams()
		_, err := client.Write([]byte("question"))
		require.NoError(t, errors.Join(err, client.CloseWrite()))
		_, err = client.Write([]byte("more"))
		require.ErrorIs(t, err, net.ErrClosed)

		question, err := io.ReadAll(server)
		require.NoError(t, err)
		_, err = server.Write(append(question, '!'))
		require.NoError(t, errors.Join(err, server.Close()))
		answer, err := io.ReadAll(client)
		require.NoError(t, err)
		assert.Equal(t, "question!", string(answer))
	})
}

func TestAStreamThatIsCutShortIsNoEOF(t *testing.T) {
	setup{link: nearby}.bothProfiles(t, func(t *testing.T, p *pair) {
		client, server := p.streams()
		_, err := client.Write([]byte("half of it"))
		require.NoError(t, errors.Join(err, p.client.Close()))
		got, err := io.ReadAll(server)
		assert.Equal(t, "half of it", string(got))
		assert.ErrorIs(t, err, wiresocket.ErrClosedByPeer)
	})
}

func TestAStreamDoesNotGoOnWithANewPeer(t *testing.T) {
	cfg := wiresocket.DialConfig{V1Only: true, Persistent: true, RekeyAfterTime: time.Second}
	setup{link: nearby, client: cfg}.run(t, func(t *testing.T, p *pair) {
		client, _ := p.streams()
		_, err := client.Read(make([]byte, 1))
		require.ErrorIs(t, err, wiresocket.ErrReset, "the rekey made a new connection")
		_, err = client.Write([]byte("x"))
		assert.ErrorIs(t, err, wiresocket.ErrReset)
	})
}

func TestAStreamRespectsASmallEventLimit(t *testing.T) {
	setup{link: nearby, server: wiresocket.ServerConfig{MaxEventSize: 100}}.run(t, func(t *testing.T, p *pair) {
		client, server := p.streams()
		_, err := client.Write(make([]byte, 1000))
		require.NoError(t, errors.Join(err, client.Close()))
		n, err := io.Copy(io.Discard, server)
		require.NoError(t, err)
		assert.EqualValues(t, 1000, n)
	})
}

func TestAStreamsCloseSaysWhatWasNotDelivered(t *testing.T) {
	setup{link: nearby}.run(t, func(t *testing.T, p *pair) {
		client, _ := p.streams()
		p.path.SetOutage(true)
		_, err := client.Write([]byte("lost"))
		require.NoError(t, err)
		var undelivered *wiresocket.UndeliveredError
		require.ErrorAs(t, client.Close(), &undelivered)
		assert.ErrorIs(t, client.Close(), net.ErrClosed)
	})
}

func selfSigned(t *testing.T) (client, server *tls.Config) {
	public, private, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	template := &x509.Certificate{DNSNames: []string{"example.test"}, NotAfter: time.Now().Add(time.Hour)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	require.NoError(t, err)
	cert, err := x509.ParseCertificate(der)
	require.NoError(t, err)
	roots := x509.NewCertPool()
	roots.AddCert(cert)
	return &tls.Config{RootCAs: roots, ServerName: "example.test"},
		&tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: private}}}
}

func TestAPastDeadlineWakesAReadAndSpoilsNothing(t *testing.T) {
	for name, secure := range map[string]bool{"plain": false, "under TLS": true} {
		t.Run(name, func(t *testing.T) {
			setup{link: nearby}.run(t, func(t *testing.T, p *pair) {
				var client, server net.Conn
				if client, server = p.streams(); secure {
					clientCfg, serverCfg := selfSigned(t)
					client, server = tls.Client(client, clientCfg), tls.Server(server, serverCfg)
				}
				go func() { _, _ = io.Copy(server, server) }()
				echo := func() {
					got := make([]byte, 4)
					_, err := client.Write([]byte("ping"))
					require.NoError(t, err)
					_, err = io.ReadFull(client, got)
					require.NoError(t, err)
					require.Equal(t, "ping", string(got))
				}
				echo()

				woken := make(chan error)
				go func() {
					_, err := client.Read(make([]byte, 1))
					woken <- err
				}()
				synctest.Wait()
				require.NoError(t, client.SetReadDeadline(time.Unix(1, 0)))
				err := <-woken
				require.ErrorIs(t, err, os.ErrDeadlineExceeded)
				var netErr net.Error
				require.ErrorAs(t, err, &netErr)
				assert.True(t, netErr.Timeout())
				assert.True(t, netErr.Temporary()) //nolint:staticcheck // crypto/tls still asks

				require.NoError(t, client.SetReadDeadline(time.Time{}))
				echo()
			})
		})
	}
}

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
