package wiresocket_test

import (
	"net/netip"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wiresocket"
)

// An uploadServer has little memory, and clients that each have a link of their own.
type uploadServer struct {
	t        *testing.T
	net      *simnet.Network
	listener *wiresocket.Listener
	limit    int64
	v1       bool
	hosts    int
}

// An uploader is both ends of one connection to an uploadServer.
type uploader struct {
	client, server *wiresocket.Conn
	path           *simnet.Path
}

var uplink = simnet.Link{Delay: 10 * time.Millisecond, Rate: 20 * simnet.Mbit, Queue: 50 * time.Millisecond}

func newUploadServer(t *testing.T, limit int64, v1 bool) *uploadServer {
	s := &uploadServer{t: t, net: simnet.New(1), limit: limit, v1: v1}
	var err error
	s.listener, err = s.endpoint(netip.MustParseAddrPort("192.0.2.1:9000")).Listen(wiresocket.ServerConfig{MaxEndpointBuffer: limit})
	require.NoError(t, err)
	return s
}

// withUploadServer calls f in a bubble, once for each profile.
func withUploadServer(t *testing.T, limit int64, f func(*testing.T, *uploadServer)) {
	for _, profile := range []wiresocket.Profile{wiresocket.ProfileV1, wiresocket.ProfileExtended} {
		t.Run(string(profile), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				f(t, newUploadServer(t, limit, profile == wiresocket.ProfileV1))
			})
		})
	}
}

func (s *uploadServer) endpoint(addr netip.AddrPort) *wiresocket.Endpoint {
	socket, err := s.net.Listen(addr)
	require.NoError(s.t, err)
	e := wiresocket.NewEndpoint(socket)
	s.t.Cleanup(func() { require.NoError(s.t, e.Close()) })
	return e
}

func (s *uploadServer) connect(link simnet.Link) (u uploader) {
	s.hosts++
	addr := netip.AddrPortFrom(netip.AddrFrom4([4]byte{198, 18, byte(s.hosts >> 8), byte(s.hosts)}), 9000)
	u.path = s.net.Connect(addr, s.listener.Addr(), link)
	var err error
	u.client, err = s.endpoint(addr).Dial(s.t.Context(), s.listener.URL(), wiresocket.DialConfig{V1Only: s.v1})
	require.NoError(s.t, err)
	u.server, err = s.listener.Accept(s.t.Context())
	require.NoError(s.t, err)
	return u
}

// uploadAll has new clients send their events at once, and expects all of them. The
// server begins to read after a delay.
func (s *uploadServer) uploadAll(link simnet.Link, clients, events, size int, delay time.Duration) {
	t := s.t
	uploaders := make([]uploader, clients)
	for i := range uploaders {
		uploaders[i] = s.connect(link)
	}
	var wg sync.WaitGroup
	for _, u := range uploaders {
		sent := stream(t.Context(), reliable(u.client, 1), events, size)
		wg.Go(func() {
			time.Sleep(delay)
			for range events {
				e, err := u.server.Recv(t.Context())
				if !assert.NoError(t, err) {
					break
				}
				assert.Len(t, e.Payload, size)
				assert.LessOrEqual(t, s.listener.Stats().Buffered, s.limit)
			}
			assert.NoError(t, <-sent)
		})
	}
	wg.Wait()
}

func TestUploadsWaitForMemory(t *testing.T) {
	lossy, slow := uplink, uplink
	lossy.Loss = 0.02
	slow.Rate = simnet.Mbit / 2
	slow.Queue = time.Second
	for _, c := range []struct {
		name                  string
		link                  simnet.Link
		clients, events, size int
		delay                 time.Duration
	}{
		{"many", uplink, 30, 1, 400 << 10, 0},
		{"very many", uplink, 200, 1, 50 << 10, 0},
		{"one at a time", uplink, 5, 1, 1300 << 10, 0},
		{"nearly the limit", uplink, 3, 1, 1990 << 10, 0},
		{"several each", uplink, 8, 4, 300 << 10, 0},
		{"loss", lossy, 20, 1, 400 << 10, 0},
		{"slow links", slow, 8, 1, 400 << 10, 0},
		{"a late reader", uplink, 12, 1, 400 << 10, 20 * time.Second},
		{"small events and a late reader", lossy, 12, 600, 1000, 20 * time.Second},
	} {
		t.Run(c.name, func(t *testing.T) {
			withUploadServer(t, 2<<20, func(t *testing.T, s *uploadServer) {
				s.uploadAll(c.link, c.clients, c.events, c.size, c.delay)
				assert.Zero(t, s.listener.Stats().MemoryAborted)
			})
		})
	}
}

func TestCloseOutlastsAWaitForMemory(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newUploadServer(t, 2<<20, false)
		link := uplink
		link.Rate = 2 * simnet.Mbit
		var wg sync.WaitGroup
		for range 24 {
			u := s.connect(link)
			require.NoError(t, reliable(u.client, 1).Send(t.Context(), wiresocket.Event{Payload: make([]byte, 500<<10)}))
			wg.Go(func() { assert.NoError(t, u.client.Close()) })
			wg.Go(func() {
				_, err := u.server.Recv(t.Context())
				assert.NoError(t, err)
			})
		}
		wg.Wait()
	})
}

func TestThoseWithoutProgressMakeWayForAnUpload(t *testing.T) {
	const size = 600 << 10
	trickle := simnet.Link{Delay: 10 * time.Millisecond, Rate: 8000, Queue: 2 * time.Second}
	for name, stall := range map[string]func(uploader){
		"silent":    func(u uploader) { u.path.SetOutage(true) },
		"trickling": func(u uploader) { u.path.Up.Set(trickle) },
		"unread":    func(uploader) { time.Sleep(time.Second) },
	} {
		t.Run(name, func(t *testing.T) {
			withUploadServer(t, 4<<20, func(t *testing.T, s *uploadServer) {
				for range 5 {
					u := s.connect(uplink)
					require.NoError(t, reliable(u.client, 1).Send(t.Context(), wiresocket.Event{Payload: make([]byte, size)}))
					for u.server.Stats().Buffered < size/2 {
						time.Sleep(time.Millisecond)
					}
					stall(u)
				}
				holders, start := s.hosts, time.Now()
				s.uploadAll(uplink, 1, 1, 2500<<10, 0)
				limit := 20 * time.Second // a trickler is found out in its second or third period
				if name == "unread" {
					limit += 30 * time.Second
				}
				assert.Less(t, time.Since(start), limit)
				aborted := int(s.listener.Stats().MemoryAborted)
				assert.Positive(t, aborted)
				assert.Less(t, aborted, holders, "only as many as needed")
			})
		})
	}
}

func TestAnEventThatCannotFitIsRefusedAtOnce(t *testing.T) {
	withUploadServer(t, 2<<20, func(t *testing.T, s *uploadServer) {
		u := s.connect(uplink)
		largest := u.server.MaxEventSize()
		s.uploadAll(uplink, 1, 1, largest, 0)
		err := <-stream(t.Context(), reliable(u.client, 1), 1, int(s.limit))
		if s.v1 { // it cannot tell the sender a limit
			require.Error(t, err)
			err = u.server.Err()
		}
		require.ErrorIs(t, err, wiresocket.ErrEventTooLarge)
	})
}

func TestIdleConnectionsTakeNoneOfTheLimit(t *testing.T) {
	withUploadServer(t, 1<<20, func(t *testing.T, s *uploadServer) {
		u := s.connect(uplink)
		for id := range uint8(8) {
			for _, ends := range [][2]*wiresocket.Conn{{u.client, u.server}, {u.server, u.client}} {
				sent := stream(t.Context(), reliable(ends[0], id), 50, 1000)
				expectStream(t, ends[1].Channel(id), 50, 1000)
				require.NoError(t, <-sent)
			}
		}
		time.Sleep(time.Minute)
		assert.Zero(t, s.listener.Stats().Buffered, "it holds %d bytes", u.server.Stats().Buffered)
	})
}
