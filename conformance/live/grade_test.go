package live

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A world is a network on which every host reaches the peer under test.
type world struct {
	net    *simnet.Network
	theirs *simnet.Socket
	path   *simnet.Path
}

func newWorld() *world {
	w := &world{net: simnet.New(1)}
	w.theirs = must(w.net.Listen(netip.MustParseAddrPort("192.0.2.2:9000")))
	w.path = w.net.Connect(netip.AddrPort{}, w.theirs.LocalAddr(), simnet.Link{Delay: 5 * time.Millisecond})
	return w
}

func (w *world) listen() (batchio.Conn, error) {
	return w.net.Listen(netip.MustParseAddrPort("192.0.2.1:0"))
}

// harnessFor starts a peer with a flaw, and a harness to grade it.
func (w *world) harnessFor(t *testing.T, kind role, flaw string, cfg Config) *harness {
	p := startPeer(t, w.theirs, flaw)
	if kind == servers {
		return newServerHarness(t.Context(), w.listen, Server{w.theirs.LocalAddr(), p.key.Public()}, cfg)
	}
	conn := must(w.listen())
	cfg.Key = must(crypto.GenerateKey(nil))
	p.dial(Server{conn.LocalAddr(), cfg.Key.Public()})
	return must(newClientHarness(t.Context(), conn, cfg))
}

func (w *world) grade(t *testing.T, kind role, flaw string, cfg Config) (Report, error) {
	r := w.harnessFor(t, kind, flaw, cfg)
	defer r.close()
	return r.grade(v1Checks(kind))
}

func v1Checks(kind role) []check {
	return slices.DeleteFunc(checksOf(kind), func(c check) bool { return strings.HasPrefix(c.id, "ext_") })
}

func quickChecks(kind role) int {
	return len(slices.DeleteFunc(v1Checks(kind), func(c check) bool { return c.slow }))
}

func TestAFailureThatEndsAClientsSessionIsTheOnlyOne(t *testing.T) {
	for flaw, id := range map[string]string{"takes a replayed Disconnect": "retyped_keepalive", "dies of a short packet": "garbage"} {
		synctest.Test(t, func(t *testing.T) {
			report, err := newWorld().grade(t, clients, flaw, Config{})
			require.ErrorContains(t, err, "session has ended at "+id)
			assert.Equal(t, 1, report.Failed)
			assert.Equal(t, quickChecks(clients)-len(report.Results), report.NotRun)
		})
	}
}

func TestWhatIsLeftOutIsListed(t *testing.T) {
	eachRole(t, "", both, func(t *testing.T, kind role) {
		r := newWorld().harnessFor(t, kind, "", Config{Match: func(id string) bool { return id != "a" }})
		defer r.close()
		report, err := r.grade([]check{
			{id: "a", section: "1", run: echo},
			{id: "b", section: "2", slow: true, run: echo},
			{id: "c", section: "3", run: func(*harness) { skip("not offered") }},
			{id: "d", section: "4", run: echo},
		})
		require.NoError(t, err)
		assert.Equal(t, Report{
			Passed:    1,
			Results:   []Result{{ID: "d", Section: "4", Verdict: Pass}},
			Unchecked: append([]Unchecked{{"a", "1", "not picked"}, {"b", "2", "slow"}, {"c", "3", "not offered"}}, uncovered...),
		}, report)
	})
}

func TestSoundPeersPass(t *testing.T) {
	for habit, roles := range map[string]role{"plain": both, "is under load": servers, "follows §2.5": clients, "starts over after a forgery": clients} {
		eachRole(t, habit+"/", roles, func(t *testing.T, kind role) {
			var lastReceived []Result
			w := newWorld()
			report, err := w.grade(t, kind, habit, Config{Strict: true, OnResult: func(r Result) { lastReceived = append(lastReceived, r) }})
			require.NoError(t, err)
			assert.Equal(t, Report{Passed: len(lastReceived), Results: lastReceived, Unchecked: report.Unchecked}, report)
			assert.Len(t, report.Unchecked, len(v1Checks(kind))-report.Passed+len(uncovered))
			assert.GreaterOrEqual(t, report.Passed, quickChecks(kind)-1, "a client may make only one init")
			assert.Less(t, w.path.Up.Stats().OfferedBytes, uint64(1<<20))
		})
	}
}

func TestAdviceIsOnlyAWarning(t *testing.T) {
	for flaw, kind := range map[string]role{"never roams": servers, "retries after 5 s": clients, "waits to be spoken to": clients} {
		eachRole(t, flaw+"/", kind, func(t *testing.T, kind role) {
			report, err := newWorld().grade(t, kind, flaw, Config{})
			require.NoError(t, err)
			assert.Equal(t, 1, report.Warned)
			assert.Equal(t, len(report.Results)-1, report.Passed)
		})
	}
}

func echoAll(ctx context.Context, conn *wiresocket.Conn, running *sync.WaitGroup) {
	for {
		ch, err := conn.AcceptChannel(ctx)
		if err != nil {
			return
		}
		if ch.ID() >= firstReliable {
			ch.SetReliable(wiresocket.ReliableCfg{})
		}
		running.Go(func() {
			for {
				if e, err := ch.Recv(ctx); err != nil || ch.Send(ctx, e) != nil {
					return
				}
			}
		})
	}
}

func TestOurStackPasses(t *testing.T) {
	for profile, v1 := range map[string]bool{"v1/": true, "extended/": false} {
		eachRole(t, profile, both, func(t *testing.T, kind role) {
			var running sync.WaitGroup
			defer running.Wait()
			ctx, w, cfg := t.Context(), newWorld(), Config{Strict: true, Slow: true, Key: must(crypto.GenerateKey(nil))}
			end := wiresocket.NewEndpoint(w.theirs)
			defer func() { assert.NoError(t, end.Close()) }()
			var report Report
			var err error
			if kind == servers {
				ln := must(end.Listen(wiresocket.ServerConfig{V1Only: v1, Authorize: wiresocket.NewAllowList(cfg.Key.Public()).Authorize}))
				running.Go(func() {
					for conn, err := ln.Accept(ctx); err == nil; conn, err = ln.Accept(ctx) {
						running.Go(func() { echoAll(ctx, conn, &running) })
					}
				})
				report, err = GradeServer(ctx, w.listen, Server{ln.Addr(), ln.PublicKey()}, cfg)
			} else {
				socket := must(w.listen())
				running.Go(func() {
					url := "wiresocket://" + cfg.Key.Public().String() + "@" + socket.LocalAddr().String()
					if conn, err := end.Dial(ctx, url, wiresocket.DialConfig{V1Only: v1, Persistent: true}); assert.NoError(t, err) {
						echoAll(ctx, conn, &running)
					}
				})
				report, err = GradeClient(ctx, socket, cfg)
			}
			require.NoError(t, err)
			for _, c := range v1Checks(kind) {
				ran := slices.ContainsFunc(report.Results, func(r Result) bool { return r.ID == c.id })
				assert.Equal(t, kind == servers || c.id != "disconnect", ran, c.id)
			}
		})
	}
}

func TestAnAbsentPeerEndsTheRunAtTheTimeout(t *testing.T) {
	eachRole(t, "", both, func(t *testing.T, kind role) {
		w, start := newWorld(), time.Now()
		w.path.SetOutage(true)
		report, err := w.grade(t, kind, "", Config{Timeout: 4 * time.Second})
		require.ErrorContains(t, err, " in 4s")
		assert.Equal(t, 4*time.Second, time.Since(start))
		assert.Equal(t, 1, report.Failed)
		assert.Equal(t, quickChecks(kind)-1, report.NotRun)
		assert.LessOrEqual(t, w.path.Up.Stats().Offered, uint64(4))
	})
}

func TestAPeerThatDiesEndsTheRun(t *testing.T) {
	eachRole(t, "", both, func(t *testing.T, kind role) {
		w := newWorld()
		report, err := w.grade(t, kind, "", Config{Timeout: 5 * time.Second, OnResult: func(r Result) {
			if r.ID == "echo" {
				w.path.SetOutage(true)
			}
		}})
		require.ErrorContains(t, err, map[role]string{servers: "silent for 5s", clients: "session has ended"}[kind])
		assert.Equal(t, map[role]int{servers: 2, clients: 1}[kind], report.Failed)
	})
}

func TestAClientThatQuitsEndsTheRun(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		report, err := newWorld().grade(t, clients, "quits after a forgery", Config{})
		require.ErrorContains(t, err, "does not use our response")
		assert.Equal(t, 1, report.Failed)
	})
}

func TestAClientMayDialAgainFromAnotherPort(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld()
		report, err := w.grade(t, clients, "starts over after a forgery", Config{Strict: true, OnResult: func(r Result) {
			if r.ID == "forged_response" {
				w.net.Rebind(w.theirs.LocalAddr(), netip.MustParseAddrPort("192.0.2.2:9001"))
			}
		}})
		require.NoError(t, err)
		assert.Zero(t, report.NotRun)
	})
}

func TestOneCheckSendsNoMoreThanItsShare(t *testing.T) {
	for _, size := range []int{1, 1000} {
		synctest.Test(t, func(t *testing.T) {
			w := newWorld()
			r := w.harnessFor(t, servers, "", Config{})
			defer r.close()
			_, err := r.grade([]check{{id: "endless", run: func(r *harness) {
				for p := r.newPort(); ; {
					r.send(p, forge(wire.Header{}, r.noise(size)))
				}
			}}})
			require.ErrorContains(t, err, "more traffic")
			assert.LessOrEqual(t, w.path.Up.Stats().Offered, uint64(10_000))
			assert.LessOrEqual(t, w.path.Up.Stats().OfferedBytes, uint64(1<<20))
		})
	}
}

func TestOurOwnTroubleIsNoVerdict(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, trouble := newWorld(), errors.New("trouble")
		server := Server{w.theirs.LocalAddr(), must(crypto.GenerateKey(nil)).Public()}
		report, err := GradeServer(t.Context(), func() (batchio.Conn, error) { return nil, trouble }, server, Config{})
		require.ErrorIs(t, err, trouble)
		assert.Empty(t, report.Results)

		ctx, cancel := context.WithTimeoutCause(t.Context(), time.Second, trouble)
		defer cancel()
		report, err = GradeServer(ctx, w.listen, server, Config{})
		require.ErrorIs(t, err, trouble)
		assert.Empty(t, report.Results)

		_, err = GradeClient(t.Context(), w.theirs, Config{})
		require.Error(t, err, "no key")
	})
}
