package wiresocket_test

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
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
				c1, err = wiresocket.DialStream(t.Context(), inner.URL(), wiresocket.DialConfig{})
				if err == nil {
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
				client, server = p.streams()
				if secure {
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

func TestWhatOneReadLeavesOfAnEventWakesAnother(t *testing.T) {
	setup{link: nearby}.run(t, func(t *testing.T, p *pair) {
		client, server := p.streams()
		require.NoError(t, server.SetReadDeadline(time.Now().Add(time.Minute)))
		var reads sync.WaitGroup
		for range 3 {
			reads.Go(func() {
				_, err := server.Read(make([]byte, 1))
				assert.NoError(t, err)
			})
		}
		synctest.Wait()
		_, err := client.Write([]byte("abc"))
		require.NoError(t, err)
		reads.Wait()
	})
}

func TestAStreamThatARekeySplitsDoesNotCloseAsWhole(t *testing.T) {
	cfg := wiresocket.DialConfig{V1Only: true, Persistent: true, RekeyAfterTime: time.Second, SendRateLimitBPS: 20_000}
	setup{link: nearby, client: cfg}.run(t, func(t *testing.T, p *pair) {
		client, _ := p.streams()
		_, err := client.Write(make([]byte, 100_000))
		require.NoError(t, err)
		assert.ErrorIs(t, client.Close(), wiresocket.ErrReset, "no one peer holds it all")
		assert.NotZero(t, p.client.Status().Resets)
	})
}

func TestAnEmptyStreamEndsInEOF(t *testing.T) {
	setup{link: nearby}.bothProfiles(t, func(t *testing.T, p *pair) {
		require.NoError(t, errors.Join(p.client.Channel(5).Stream().Close(), p.client.Close()))
		_, err := p.server.Channel(5).Stream().Read(make([]byte, 1))
		assert.Equal(t, io.EOF, err)
	})
}

func TestAStreamsCloseTellsOfALossThatAnotherCallHasSeen(t *testing.T) {
	setup{link: nearby}.bothProfiles(t, func(t *testing.T, p *pair) {
		client, _ := p.streams()
		p.path.SetOutage(true)
		_, err := client.Write([]byte("lost"))
		require.NoError(t, err)
		_, err = client.Read(make([]byte, 1))
		require.Error(t, err)
		_, err = client.Write([]byte("refused"))
		require.Error(t, err)
		assert.Error(t, client.Close())
	})
}
