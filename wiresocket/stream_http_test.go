package wiresocket_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wiresocket"
)

const (
	httpDeadline = 100 * time.Millisecond
	// httpLinger bounds how long Server.Shutdown takes by its own doing. HTTP/2 waits a second
	// behind its GOAWAY, and Shutdown looks for idle connections about twice a second.
	httpLinger = 2 * time.Second
)

// An httpCarrier is what net/http runs over: TCP on loopback, or streams in virtual time.
type httpCarrier struct {
	listener net.Listener
	dial     func(ctx context.Context, network, address string) (net.Conn, error)
	setDead  func(bool) // starts or ends an outage that neither end is told of
	virtual  bool
	large    int // bytes that are more than all buffers hold
}

func overStreams(t *testing.T, cfg wiresocket.DialConfig) httpCarrier {
	p := setup{link: simnet.Link{Delay: 5 * time.Millisecond, Rate: 100 * simnet.Mbit, Queue: 20 * time.Millisecond}}.listen(t)
	dialer := &wiresocket.StreamDialer{URL: p.listener.URL(), Config: cfg, Endpoint: p.clientEnd}
	t.Cleanup(func() { _ = dialer.Close() }) // on a dead path it reports what was not delivered
	return httpCarrier{p.listener.AllStreams(), dialer.DialContext, p.path.SetOutage, true, 5_000_000}
}

// overTCP joins client and server by a relay, which passes nothing on while the path is dead.
func overTCP(t *testing.T) httpCarrier {
	back, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	front, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	var dead atomic.Bool
	var running sync.WaitGroup
	pass := func(to, from net.Conn) {
		defer context.AfterFunc(t.Context(), func() { _ = from.Close() })()
		for buf := make([]byte, 64<<10); ; {
			n, err := from.Read(buf)
			for dead.Load() && t.Context().Err() == nil {
				time.Sleep(time.Millisecond)
			}
			if _, writeErr := to.Write(buf[:n]); err != nil || writeErr != nil {
				_ = to.(*net.TCPConn).CloseWrite()
				return
			}
		}
	}
	running.Go(func() {
		for client, err := front.Accept(); err == nil; client, err = front.Accept() {
			running.Go(func() {
				defer func() { _ = client.Close() }()
				server, err := net.Dial("tcp", back.Addr().String())
				if err != nil {
					return
				}
				var directions sync.WaitGroup
				directions.Go(func() { pass(server, client) })
				pass(client, server)
				directions.Wait()
				_ = server.Close()
			})
		}
	})
	t.Cleanup(func() {
		assert.NoError(t, front.Close())
		running.Wait()
	})
	dial := func(ctx context.Context, network, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, network, front.Addr().String())
	}
	return httpCarrier{back, dial, dead.Store, false, 64 << 20}
}

// An httpScene is a client and a server on a carrier.
type httpScene struct {
	httpCarrier
	t      *testing.T
	major  int // of the version of HTTP
	server *http.Server
	client *http.Client
}

func newHTTPScene(t *testing.T, carrier httpCarrier, major int) *httpScene {
	protocols := new(http.Protocols)
	protocols.SetHTTP1(major == 1)
	protocols.SetUnencryptedHTTP2(major == 2)
	s := &httpScene{httpCarrier: carrier, t: t, major: major}
	s.server = &http.Server{Protocols: protocols, ErrorLog: log.New(io.Discard, "", 0)}
	s.client = &http.Client{Transport: &http.Transport{Protocols: protocols, DialContext: carrier.dial}}
	return s
}

// serve starts the server. It answers /ok itself, and leaves the rest to handler.
func (s *httpScene) serve(handler http.HandlerFunc) {
	s.server.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		assert.Equal(s.t, s.major, r.ProtoMajor)
		if r.URL.Path == "/ok" {
			_, _ = io.WriteString(w, "ok")
			return
		}
		handler(w, r)
	})
	served := make(chan error)
	go func() { served <- s.server.Serve(s.listener) }()
	s.t.Cleanup(func() {
		s.setDead(false)
		_ = s.server.Close() // a scenario may have closed the listener
		assert.ErrorIs(s.t, <-served, http.ErrServerClosed)
		s.client.CloseIdleConnections()
		if s.virtual {
			time.Sleep(httpLinger) // net/http sleeps before it closes a connection with an unread body
		}
	})
}

// open sends a request with a body of this many zeros, and returns the body of the response.
func (s *httpScene) open(ctx context.Context, path string, upload int) (io.ReadCloser, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://server.test"+path, nil)
	if err != nil {
		return nil, err
	}
	if upload > 0 {
		request.Method = http.MethodPost
		request.Body = io.NopCloser(io.LimitReader(endlessZeros{}, int64(upload)))
		request.ContentLength = int64(upload)
	}
	response, err := s.client.Do(request)
	if err != nil {
		return nil, err
	}
	return response.Body, nil
}

// fetch is open, and reads the response to its end.
func (s *httpScene) fetch(ctx context.Context, path string, upload int) (string, error) {
	body, err := s.open(ctx, path, upload)
	if err != nil {
		return "", err
	}
	text, err := io.ReadAll(body)
	return string(text), errors.Join(err, body.Close())
}

// works checks that a request is answered, and leaves an idle connection.
func (s *httpScene) works() {
	s.t.Helper()
	text, err := s.fetch(s.t.Context(), "/ok", 0)
	require.NoError(s.t, err)
	require.Equal(s.t, "ok", text)
}

// within calls f. In virtual time it also checks how long that took.
func (s *httpScene) within(limit time.Duration, f func()) {
	s.t.Helper()
	start := time.Now()
	f()
	if s.virtual {
		assert.LessOrEqual(s.t, time.Since(start), limit)
	}
}

// meetsDeadline checks that f gives up when its context expires.
func (s *httpScene) meetsDeadline(f func(context.Context) error) {
	s.t.Helper()
	ctx, cancel := context.WithTimeout(s.t.Context(), httpDeadline)
	defer cancel()
	s.within(httpDeadline, func() { assert.ErrorIs(s.t, f(ctx), context.DeadlineExceeded) })
}

func (s *httpScene) requestMeetsDeadline(upload int) {
	s.t.Helper()
	s.meetsDeadline(func(ctx context.Context) error {
		_, err := s.fetch(ctx, "/", upload)
		return err
	})
}

func (s *httpScene) shutsDown() {
	s.t.Helper()
	s.within(httpLinger, func() { assert.NoError(s.t, s.server.Shutdown(s.t.Context())) })
}

// pause lets time pass. In virtual time it is longer than CloseTimeout and SessionTimeout.
func (s *httpScene) pause() {
	if s.virtual {
		time.Sleep(5 * time.Minute)
	}
	time.Sleep(10 * time.Millisecond)
}

type endlessZeros struct{}

func (endlessZeros) Read(p []byte) (int, error) {
	clear(p)
	return len(p), nil
}

// inBackground calls f on a new goroutine.
func inBackground(f func() error) <-chan error {
	done := make(chan error, 1)
	go func() { done <- f() }()
	return done
}

func untilCancelled(_ http.ResponseWriter, r *http.Request) {
	_, _ = io.Copy(io.Discard, r.Body)
	<-r.Context().Done()
}

// httpScenarios hold over TCP and over streams alike. They assert the order of events. Only
// httpScene.within asserts on time, and only if that is virtual.
//
// HTTP/2's client holds a mutex while its Write is blocked, and virtual time stands still while a
// goroutine waits for a mutex. So nothing else may write during a large upload: a first request
// exchanges the settings before it, and a pause follows it.
var httpScenarios = map[string]func(*testing.T, *httpScene){
	"deadline with a stuck handler": func(t *testing.T, s *httpScene) {
		s.serve(func(http.ResponseWriter, *http.Request) { <-t.Context().Done() })
		s.works()
		s.requestMeetsDeadline(0)
		s.works()
	},
	"deadline of an upload to a stuck handler": func(t *testing.T, s *httpScene) {
		s.serve(func(http.ResponseWriter, *http.Request) { <-t.Context().Done() })
		s.works()
		s.requestMeetsDeadline(s.large)
		s.pause()
		s.works()
	},
	"deadline on a path that was never alive": func(_ *testing.T, s *httpScene) {
		s.serve(untilCancelled)
		s.setDead(true)
		s.requestMeetsDeadline(0)
		s.setDead(false)
		s.works()
	},
	"deadline on a dead path": func(_ *testing.T, s *httpScene) {
		s.serve(untilCancelled)
		s.works()
		s.setDead(true)
		s.requestMeetsDeadline(0)
		s.requestMeetsDeadline(0)
		s.setDead(false)
		s.works()
	},
	"deadline of an upload on a dead path": func(_ *testing.T, s *httpScene) {
		s.serve(untilCancelled)
		s.works()
		s.setDead(true)
		s.requestMeetsDeadline(s.large)
		s.setDead(false)
		s.pause()
		s.works()
	},
	"write deadline with a paused reader": func(t *testing.T, s *httpScene) {
		written := make(chan error, 1)
		control := make(chan *http.ResponseController, 1)
		s.serve(func(w http.ResponseWriter, _ *http.Request) {
			control <- http.NewResponseController(w)
			_, err := io.Copy(w, endlessZeros{})
			written <- err
		})
		body, err := s.open(t.Context(), "/", 0)
		require.NoError(t, err)
		s.pause() // the buffers fill
		require.NoError(t, (<-control).SetWriteDeadline(time.Now().Add(httpDeadline)))
		s.within(httpDeadline, func() { assert.Error(t, <-written) })
		_, err = io.Copy(io.Discard, body)
		assert.Error(t, err, "a cut response must not look whole")
		assert.NoError(t, body.Close())
	},
	"read deadline on a dead path": func(t *testing.T, s *httpScene) {
		read := make(chan error, 1)
		entered := make(chan struct{})
		s.serve(func(w http.ResponseWriter, r *http.Request) {
			s.setDead(true)
			assert.NoError(t, http.NewResponseController(w).SetReadDeadline(time.Now().Add(httpDeadline)))
			close(entered)
			_, err := io.Copy(io.Discard, r.Body)
			read <- err
		})
		s.works()
		ctx, cancel := context.WithCancel(t.Context())
		fetched := s.fetchInBackground(ctx, s.large)
		<-entered
		s.within(httpDeadline, func() { assert.ErrorIs(t, <-read, os.ErrDeadlineExceeded) })
		cancel()
		s.within(0, func() { assert.ErrorIs(t, <-fetched, context.Canceled) })
	},
	"cancellation reaches the handler": func(t *testing.T, s *httpScene) {
		ctx, cancel := context.WithCancel(t.Context())
		cancelled := make(chan struct{})
		s.serve(func(w http.ResponseWriter, r *http.Request) {
			cancel()
			untilCancelled(w, r)
			close(cancelled)
		})
		s.within(httpDeadline, func() {
			assert.ErrorIs(t, <-s.fetchInBackground(ctx, 0), context.Canceled)
			<-cancelled
		})
		s.works()
	},
	"a cancelled upload is not delivered": func(t *testing.T, s *httpScene) {
		entered, cancelled := make(chan struct{}), make(chan struct{})
		read := make(chan error, 1)
		s.serve(func(_ http.ResponseWriter, r *http.Request) {
			close(entered)
			<-cancelled
			n, err := io.Copy(io.Discard, r.Body)
			assert.Less(t, n, int64(s.large/2))
			read <- err
		})
		s.works()
		ctx, cancel := context.WithCancel(t.Context())
		fetched := s.fetchInBackground(ctx, s.large)
		<-entered
		s.pause() // the buffers fill
		cancel()
		s.within(0, func() { assert.ErrorIs(t, <-fetched, context.Canceled) })
		close(cancelled)
		s.within(time.Second, func() { assert.Error(t, <-read) })
		s.works()
	},
	"a cancelled download stops the handler": func(t *testing.T, s *httpScene) {
		written := make(chan error, 1)
		s.serve(func(w http.ResponseWriter, _ *http.Request) {
			_, err := io.Copy(w, endlessZeros{})
			written <- err
		})
		body, err := s.open(t.Context(), "/", 0)
		require.NoError(t, err)
		s.pause()
		s.within(0, func() { assert.NoError(t, body.Close()) })
		s.within(httpDeadline, func() { assert.Error(t, <-written) })
		s.works()
	},
	"a paused reader delays no other request": func(t *testing.T, s *httpScene) {
		s.serve(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.Copy(w, endlessZeros{}) })
		body, err := s.open(t.Context(), "/", 0)
		require.NoError(t, err)
		s.pause()
		s.within(httpDeadline, s.works)
		assert.NoError(t, body.Close())
	},
	"shutdown with vanished clients": func(t *testing.T, s *httpScene) {
		const clients = 5
		var entered sync.WaitGroup
		entered.Add(clients)
		vanished := make(chan struct{})
		s.serve(func(w http.ResponseWriter, _ *http.Request) {
			entered.Done()
			<-vanished
			_, _ = io.WriteString(w, "never acknowledged")
		})
		s.works() // else HTTP/2 dials for each request, and Shutdown gives unused connections 5 s
		for range clients {
			s.fetchInBackground(t.Context(), 0)
		}
		entered.Wait()
		s.works()
		s.setDead(true)
		close(vanished)
		s.shutsDown()
	},
	"shutdown with a stuck handler": func(t *testing.T, s *httpScene) {
		entered, released := make(chan struct{}), make(chan struct{})
		s.serve(func(http.ResponseWriter, *http.Request) {
			close(entered)
			<-released
		})
		fetched := s.fetchInBackground(t.Context(), 0)
		<-entered
		s.meetsDeadline(s.server.Shutdown)
		s.pause()
		s.within(httpDeadline, func() {
			_, err := s.fetch(t.Context(), "/ok", 0)
			assert.Error(t, err, "a new request is refused")
		})
		close(released)
		assert.NoError(t, <-fetched)
		s.shutsDown()
	},
	"shutdown waits for a paused reader": func(t *testing.T, s *httpScene) {
		s.serve(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.CopyN(w, endlessZeros{}, int64(2*s.large)) })
		body, err := s.open(t.Context(), "/", 0)
		require.NoError(t, err)
		s.meetsDeadline(s.server.Shutdown)
		s.pause()
		n, err := io.Copy(io.Discard, body)
		require.NoError(t, errors.Join(err, body.Close()))
		assert.EqualValues(t, 2*s.large, n)
		s.shutsDown()
	},
	"a paused reader gets a response that was written before shutdown": func(t *testing.T, s *httpScene) {
		want := numbered(make([]byte, 48<<10), 1)
		s.serve(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(want) })
		body, err := s.open(t.Context(), "/", 0)
		require.NoError(t, err)
		s.shutsDown()
		s.pause()
		got, err := io.ReadAll(body)
		require.NoError(t, errors.Join(err, body.Close()))
		assert.True(t, bytes.Equal(want, got))
	},
	"close with a stuck handler": func(t *testing.T, s *httpScene) {
		s.serve(func(w http.ResponseWriter, _ *http.Request) {
			assert.NoError(t, http.NewResponseController(w).Flush())
			<-t.Context().Done()
		})
		body, err := s.open(t.Context(), "/", 0)
		require.NoError(t, err)
		s.within(0, func() { assert.NoError(t, s.server.Close()) })
		s.within(httpDeadline, func() {
			_, err := io.ReadAll(body)
			assert.Error(t, err, "a cut response must not look whole")
		})
		assert.NoError(t, body.Close())
	},
}

func (s *httpScene) fetchInBackground(ctx context.Context, upload int) <-chan error {
	return inBackground(func() error {
		_, err := s.fetch(ctx, "/", upload)
		return err
	})
}

// eachHTTP calls f for HTTP/1.1, and for HTTP/2 without TLS.
func eachHTTP(t *testing.T, f func(t *testing.T, major int)) {
	t.Run("1.1", func(t *testing.T) { f(t, 1) })
	t.Run("2", func(t *testing.T) { f(t, 2) })
}

func TestHTTPBehavesOverStreamsAsOverTCP(t *testing.T) {
	// The runs over TCP mostly sleep, so all start at once. T.Parallel would run one for each core.
	var inRealTime sync.WaitGroup
	defer inRealTime.Wait()
	for name, scenario := range httpScenarios {
		inRealTime.Go(func() {
			t.Run(name+"/tcp", func(t *testing.T) {
				eachHTTP(t, func(t *testing.T, major int) { scenario(t, newHTTPScene(t, overTCP(t), major)) })
			})
		})
		t.Run(name+"/streams", func(t *testing.T) {
			eachHTTP(t, func(t *testing.T, major int) {
				synctest.Test(t, func(t *testing.T) { scenario(t, newHTTPScene(t, overStreams(t, wiresocket.DialConfig{}), major)) })
			})
		})
	}
}

func TestAnHTTPHandlerLearnsTheClientsKey(t *testing.T) {
	type clientKey struct{}
	eachHTTP(t, func(t *testing.T, major int) {
		synctest.Test(t, func(t *testing.T) {
			key, err := wiresocket.GenerateKey()
			require.NoError(t, err)
			s := newHTTPScene(t, overStreams(t, wiresocket.DialConfig{Key: key}), major)
			s.server.ConnContext = func(ctx context.Context, c net.Conn) context.Context {
				return context.WithValue(ctx, clientKey{}, c.(*wiresocket.Stream).Conn().PeerKey().String())
			}
			s.serve(func(w http.ResponseWriter, r *http.Request) {
				_, _ = io.WriteString(w, r.Context().Value(clientKey{}).(string))
			})
			text, err := s.fetch(t.Context(), "/", 0)
			require.NoError(t, err)
			assert.Equal(t, key.Public().String(), text)
		})
	})
}
