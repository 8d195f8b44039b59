package metrics_test

import (
	"context"
	"fmt"
	"os"
	"runtime"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/metrics"
	"github.com/wiresocket-go/stack/wiresocket"
)

var wan = simnet.Link{Delay: 10 * time.Millisecond}

// A site is a listener on a simulated network, with a registry that holds its collector.
type site struct {
	t                testing.TB
	path             *simnet.Path
	clients, servers *wiresocket.Endpoint
	listener         *wiresocket.Listener
	registry         *prometheus.Registry
}

func newSite(t testing.TB, link simnet.Link, cfg wiresocket.ServerConfig) *site {
	a, b, path := simnet.New(1).Pair(link)
	s := &site{t: t, path: path, clients: wiresocket.NewEndpoint(a), servers: wiresocket.NewEndpoint(b), registry: prometheus.NewPedanticRegistry()}
	t.Cleanup(func() {
		require.NoError(t, s.clients.Close())
		require.NoError(t, s.servers.Close())
	})
	var err error
	s.listener, err = s.servers.Listen(cfg)
	require.NoError(t, err)
	require.NoError(t, s.registry.Register(metrics.NewListenerCollector("a", s.listener)))
	return s
}

func (s *site) connect(cfg wiresocket.DialConfig) (client, server *wiresocket.Conn) {
	client, err := s.clients.Dial(s.t.Context(), s.listener.URL(), cfg)
	require.NoError(s.t, err)
	server, err = s.listener.Accept(s.t.Context())
	require.NoError(s.t, err)
	return client, server
}

// transfer moves count reliable events.
func (s *site) transfer(from, to *wiresocket.Conn, count int) {
	ch := from.Channel(5)
	ch.SetReliable(wiresocket.ReliableCfg{})
	for range count {
		require.NoError(s.t, ch.Send(s.t.Context(), wiresocket.Event{Payload: make([]byte, 1000)}))
	}
	for range count {
		_, err := to.Channel(5).Recv(s.t.Context())
		require.NoError(s.t, err)
	}
}

// A scrape has each sample by its name without the prefix, followed by its labels' values.
type scrape map[string]float64

func (s *site) scrape() scrape {
	families, err := s.registry.Gather()
	assert.NoError(s.t, err)
	samples := scrape{}
	for _, family := range families {
		for _, m := range family.GetMetric() {
			name := strings.TrimPrefix(family.GetName(), "wiresocket_")
			for _, label := range m.GetLabel() {
				name += " " + label.GetValue()
			}
			h := m.GetHistogram()
			if h == nil {
				samples[name] = m.GetCounter().GetValue() + m.GetGauge().GetValue()
				continue
			}
			samples[name+" count"] = float64(h.GetSampleCount())
			samples[name+" sum"] = h.GetSampleSum()
			for _, bucket := range h.GetBucket() {
				samples[fmt.Sprint(name, " ", bucket.GetUpperBound())] = float64(bucket.GetCumulativeCount())
			}
		}
	}
	return samples
}

// follows checks that no counter has fallen since before, and that the series are the same.
func (now scrape) follows(t *testing.T, before scrape) bool {
	for name, value := range before {
		isCounter := strings.Contains(name, "_total") || strings.HasPrefix(name, "round_trip_seconds")
		if isCounter && now[name] < value {
			return assert.Failf(t, "a counter fell", "%s, from %v to %v", name, value, now[name])
		}
	}
	return assert.Len(t, now, len(before))
}

func TestTrafficAndLossStayCountedAfterTheEnd(t *testing.T) {
	for _, v1 := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			s := newSite(t, simnet.Link{Delay: wan.Delay, Loss: 0.05}, wiresocket.ServerConfig{V1Only: v1})
			client, server := s.connect(wiresocket.DialConfig{})
			s.transfer(server, client, 200)
			open := s.scrape()
			assert.InDelta(t, 1, open["connections a"], 0)
			assert.Positive(t, open["lost_packets_total a"])
			assert.Positive(t, open["resent_bytes_total a"])

			require.NoError(t, server.Close())
			time.Sleep(time.Minute)
			ended, stats := s.scrape(), server.Stats()
			ended.follows(t, open)
			for name, want := range map[string]uint64{
				"connections": 0, "connections_opened_total": 1, "connections_ended_total closed": 1,
				"sent_packets_total": stats.PacketsSent, "sent_bytes_total": stats.BytesSent,
				"received_packets_total": stats.PacketsReceived, "received_bytes_total": stats.BytesReceived,
				"lost_packets_total": stats.PacketsLost, "lost_bytes_total": stats.BytesLost,
				"resent_packets_total": stats.PacketsResent, "resent_bytes_total": stats.BytesResent,
			} {
				assert.Equal(t, want, uint64(ended[name+" a"]), name)
			}
		})
	}
}

func TestEndsAndRefusalsAreCountedByCause(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		stranger, err := wiresocket.GenerateKey()
		require.NoError(t, err)
		s := newSite(t, wan, wiresocket.ServerConfig{
			Authorize: func(_ context.Context, key wiresocket.PublicKey) bool { return key != stranger.Public() },
		})
		_, err = s.clients.Dial(t.Context(), s.listener.URL(), wiresocket.DialConfig{Key: stranger})
		require.Error(t, err)

		client, _ := s.connect(wiresocket.DialConfig{})
		require.NoError(t, client.Close())
		_, server := s.connect(wiresocket.DialConfig{})
		s.listener.Evict(server.PeerKey())
		client, server = s.connect(wiresocket.DialConfig{RekeyAfterTime: time.Second})
		time.Sleep(2 * time.Second)
		s.transfer(client, server, 1)
		time.Sleep(time.Second / 2)
		s.path.SetOutage(true)
		time.Sleep(time.Hour)

		got := s.scrape()
		for name, want := range map[string]float64{"closed_by_peer": 1, "evicted": 1, "timeout": 1, "closed": 0, "other": 0} {
			assert.InDelta(t, want, got["connections_ended_total "+name+" a"], 0, name)
		}
		assert.Positive(t, got["handshakes_refused_total unauthorized a"])
		assert.Positive(t, got["rekeys_total a"])
		assert.InDelta(t, 3, got["connections_opened_total a"], 0, "a rekey is no connection")
		assert.InDelta(t, 3+got["rekeys_total a"], got["handshakes_total a"], 0)
	})
}

func TestRoundTripsAreSampledAtEachScrapeAndAtTheEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t, wan, wiresocket.ServerConfig{})
		client, _ := s.connect(wiresocket.DialConfig{})
		s.scrape()
		s.scrape()
		require.NoError(t, client.Close())
		time.Sleep(time.Minute)
		s.scrape()
		got := s.scrape()
		assert.InDelta(t, 3, got["round_trip_seconds a count"], 0)
		assert.InDelta(t, 3*0.020, got["round_trip_seconds a sum"], 0.005)
		assert.Zero(t, got["round_trip_seconds a 0.016"])
		assert.InDelta(t, 3, got["round_trip_seconds a 0.032"], 0)
	})
}

// This runs in real time, so that scrapes and ends overlap. It asserts nothing about time.
func TestNoCounterFallsWhileConnectionsChurn(t *testing.T) {
	const lasting, churners, rounds = 100, 4, 60
	s := newSite(t, simnet.Link{}, wiresocket.ServerConfig{MaxHandshakesPerSource: 1 << 20})
	for range lasting {
		s.connect(wiresocket.DialConfig{})
	}
	var scrapers, clients sync.WaitGroup
	ctx, stop := context.WithCancel(t.Context())
	for range 2 {
		scrapers.Go(func() {
			for before := s.scrape(); ctx.Err() == nil; runtime.Gosched() {
				now := s.scrape()
				if !now.follows(t, before) {
					return
				}
				before = now
			}
		})
	}
	scrapers.Go(func() { // far more often than a registry can
		for before := s.listener.Totals(); ctx.Err() == nil; runtime.Gosched() {
			now := s.listener.Totals()
			if !assert.True(t, now.Opened >= before.Opened && now.BytesReceived >= before.BytesReceived, "%+v, then %+v", before, now) {
				return
			}
			before = now
		}
	})
	for i := range churners {
		clients.Go(func() {
			for range rounds {
				client, server := s.connect(wiresocket.DialConfig{V1Only: i%2 == 0})
				defer client.Abort(wiresocket.Reason{})
				server.Abort(wiresocket.Reason{})
			}
		})
	}
	clients.Wait()
	stop()
	scrapers.Wait()
	assert.InDelta(t, lasting+churners*rounds, s.scrape()["connections_opened_total a"], 0)
}

func TestListenersShareARegistryUnderDifferentNames(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := newSite(t, wan, wiresocket.ServerConfig{}), newSite(t, wan, wiresocket.ServerConfig{})
		require.Error(t, a.registry.Register(metrics.NewListenerCollector("a", b.listener)))
		require.NoError(t, a.registry.Register(metrics.NewListenerCollector("b", b.listener)))
		b.connect(wiresocket.DialConfig{})
		got := a.scrape()
		assert.Equal(t, []float64{0, 1}, []float64{got["connections a"], got["connections b"]})
	})
}

func TestAClientsCountersOutliveAResetAndTheEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		key, err := wiresocket.GenerateKey()
		require.NoError(t, err)
		s := newSite(t, simnet.Link{Delay: wan.Delay, Loss: 0.05}, wiresocket.ServerConfig{Key: key})
		client, server := s.connect(wiresocket.DialConfig{Persistent: true})
		require.NoError(t, s.registry.Register(metrics.NewConnCollector("up", client)))
		s.transfer(client, server, 200)
		first := s.scrape()
		assert.Positive(t, first["client_lost_packets_total up"])
		assert.InDelta(t, 0.020, first["client_round_trip_seconds up"], 0.010)

		s.path.Set(wan)
		require.NoError(t, s.listener.Close())
		_, err = s.servers.Listen(wiresocket.ServerConfig{Key: key})
		require.NoError(t, err)
		time.Sleep(time.Minute)
		second := s.scrape()
		second.follows(t, first)
		assert.Equal(t, []float64{1, 1}, []float64{second["client_resets_total up"], second["client_up up"]})

		client.Abort(wiresocket.Reason{})
		last := s.scrape()
		last.follows(t, second)
		assert.Zero(t, last["client_up up"])
	})
}

func TestTheManualNamesEveryMetricAndCause(t *testing.T) {
	page, err := os.ReadFile("../docs/monitoring.md")
	if os.IsNotExist(err) && os.Getenv("CI") != "true" {
		t.Skip("the module is outside its repository")
	}
	require.NoError(t, err)
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t, wan, wiresocket.ServerConfig{})
		client, _ := s.connect(wiresocket.DialConfig{})
		require.NoError(t, s.registry.Register(metrics.NewConnCollector("a", client)))
		for name := range s.scrape() {
			name, _, _ = strings.Cut(strings.TrimPrefix(name, "client_")+" ", " a ")
			for word := range strings.FieldsSeq(name) {
				assert.True(t, strings.Contains(string(page), "`"+word+"`"), word)
			}
		}
	})
}

// BenchmarkScrape has one side of each connection in the listener, and the other in this process too.
func BenchmarkScrape(b *testing.B) {
	for _, conns := range []int{1000, 100_000} {
		b.Run(fmt.Sprint(conns), func(b *testing.B) {
			s := newSite(b, simnet.Link{}, wiresocket.ServerConfig{MaxHandshakesPerSource: 1 << 20, KeepaliveInterval: time.Hour, SessionTimeout: 4 * time.Hour})
			var clients sync.WaitGroup
			for range 10 {
				clients.Go(func() {
					for range conns / 10 {
						s.connect(wiresocket.DialConfig{KeepaliveInterval: time.Hour, SessionTimeout: 4 * time.Hour})
					}
				})
			}
			clients.Wait()
			b.ReportAllocs()
			for b.Loop() {
				_, err := s.registry.Gather()
				require.NoError(b, err)
			}
		})
	}
}
