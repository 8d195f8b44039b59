package wiresocket_test

import (
	"net/netip"
	"runtime/debug"
	"slices"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket"
)

func TestForgedPacketsDoNotPutOffTheTimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := setup{server: wiresocket.ServerConfig{SessionTimeout: 30 * time.Second}}.listen(t)
		s := p.scriptedV1()
		s.send(s.seal(wire.TypeKeepalive, nil))
		start, forged := time.Now(), s.seal(wire.TypeKeepalive, nil)
		forged[15] = 0x7f // a huge counter
		for range 25 {
			time.Sleep(time.Second)
			s.send(forged)
		}
		<-p.server.Done()
		assert.Equal(t, 30*time.Second+lan.Delay, time.Since(start))
		assert.EqualValues(t, 25, p.server.Stats().Drops.Forged)
	})
}

// Payloads of zeros show the keystream, which repeats only if a key and a nonce do.
func TestNoKeyAndNonceRepeatOverRekeysRestartsAndRedials(t *testing.T) {
	server := wiresocket.ServerConfig{Key: newKey(t)}
	client := wiresocket.DialConfig{Key: newKey(t), Persistent: true, RekeyAfterTime: time.Second}
	setup{lan, client, server}.bothProfiles(t, func(t *testing.T, p *pair) {
		var mu sync.Mutex
		seen, sessions := map[string]bool{}, map[string]bool{}
		p.net.SetFilter(func(_ time.Duration, d simnet.Datagram) bool {
			mu.Lock()
			defer mu.Unlock()
			if wire.Type(d.Data[0]) < wire.TypeData {
				return true
			}
			sessions[string(d.Data[4:8])] = true
			marks := []string{string(d.Data[4:wire.HeaderSize])} // the index and the counter
			if len(d.Data) > 600 {
				marks = append(marks, string(d.Data[500:532]))
			}
			for _, mark := range marks {
				assert.False(t, seen[mark], "%x", mark)
				seen[mark] = true
			}
			return true
		})
		first, listener := p.server, p.listener // a restart replaces them
		go func() {
			for c, err := first, error(nil); err == nil; c, err = listener.Accept(p.ctx) {
				_ = c.Channel(1).TrySend(wiresocket.Event{Payload: make([]byte, 1000)})
			}
		}()
		talk := func() {
			for range 50 {
				_ = reliable(p.client, 5).TrySend(wiresocket.Event{Payload: make([]byte, 1000)}) // one reports the reset
				time.Sleep(100 * time.Millisecond)
			}
			require.NoError(t, p.client.Flush(p.ctx))
		}
		talk()
		p.restart(server)
		talk()
		client.V1Only = p.client.Stats().Profile == wiresocket.ProfileV1
		p.client.Abort(wiresocket.Reason{})
		var err error
		p.client, err = p.clientEnd.Dial(p.ctx, p.listener.URL(), client)
		require.NoError(t, err)
		talk()
		mu.Lock()
		defer mu.Unlock()
		assert.Greater(t, len(sessions), 20)
	})
}

func TestOldKeysStayUntilThePeerHasUsedTheNew(t *testing.T) {
	setup{link: wan, client: wiresocket.DialConfig{RekeyAfterTime: time.Second}}.run(t, func(t *testing.T, p *pair) {
		under := map[string]int{}
		p.transfer(1, 8)
		p.net.SetFilter(func(_ time.Duration, d simnet.Datagram) bool {
			if d.To != p.listener.Addr() || wire.Type(d.Data[0]) < wire.TypeData {
				return true
			}
			under[string(d.Data[4:8])]++
			return under[string(d.Data[4:8])] > 3 // the first under each key are lost
		})
		p.client, p.server = p.server, p.client // so the data stays under the old keys meanwhile
		p.transfer(1000, 10_000)
		p.client, p.server = p.server, p.client
		assert.Zero(t, p.client.Stats().Drops)
		p.transfer(1000, 10_000)
		assert.Greater(t, p.client.Stats().Rekeys, uint64(5))
		assert.Zero(t, p.listener.Stats().UnknownSession)
		assert.Zero(t, p.client.Status())
	})
}

func TestIdleConnectionsWakeOnlyForTheirKeepalives(t *testing.T) {
	count := 5000
	build, _ := debug.ReadBuildInfo()
	if strconv.IntSize == 32 || slices.Contains(build.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		count = 200 // handshakes are many times slower there
	}
	setup{link: lan}.run(t, func(t *testing.T, p *pair) {
		var conns []*wiresocket.Conn
		for range count {
			p.dialAndAccept(wiresocket.DialConfig{})
			conns = append(conns, p.client, p.server)
		}
		time.Sleep(11 * time.Second)
		last, wakes, packets := make([]time.Duration, len(conns)), -len(conns), uint64(0)
		for _, c := range conns {
			packets -= c.Stats().PacketsSent + c.Stats().PacketsReceived
		}
		for range 100 {
			for i, c := range conns {
				if at, timer := c.LastRun(); at != last[i] {
					last[i] = at
					wakes++
					require.False(t, timer, "the timer heap has the one timer")
				}
			}
			time.Sleep(200 * time.Millisecond)
		}
		for _, c := range conns {
			packets += c.Stats().PacketsSent + c.Stats().PacketsReceived
		}
		assert.InEpsilon(t, 4*len(conns), packets, 0.02, "two keepalives each way")
		assert.LessOrEqual(t, uint64(wakes), packets)
	})
}

// A spin would stop virtual time, and so hang this test.
func TestABlockedSendWithAnAckDueDoesNotSpin(t *testing.T) {
	setup{link: lan}.faulty(t, func(t *testing.T, p faultyPair) {
		p.transfer(1, 8)
		time.Sleep(time.Second)
		release := make(chan struct{})
		p.serverSocket.set(func(netip.AddrPort, []byte) error { <-release; return nil })
		calls := p.serverSocket.calls.Load()
		done := stream(p.ctx, p.client.Channel(5), 3, 8)
		time.Sleep(900 * time.Millisecond)
		assert.Equal(t, calls+1, p.serverSocket.calls.Load())
		close(release)
		start := time.Now()
		expectStream(t, p.server.Channel(5), 3, 8)
		require.NoError(t, <-done)
		assert.Less(t, time.Since(start), 50*time.Millisecond)
	})
}

func TestAnEventLostAfterIdlingIsResentOnTime(t *testing.T) {
	setup{link: wan}.bothProfiles(t, func(t *testing.T, p *pair) {
		var took []time.Duration
		for _, idle := range []time.Duration{time.Second, 95 * time.Second, time.Hour + time.Second} {
			p.transfer(20, 1000)
			time.Sleep(idle)
			p.path.Up.SetOutage(true)
			time.AfterFunc(5*time.Millisecond, func() { p.path.Up.SetOutage(false) })
			start := time.Now()
			p.transfer(1, 8)
			took = append(took, time.Since(start))
		}
		assert.Greater(t, slices.Min(took), 100*time.Millisecond, "it was lost")
		assert.Less(t, slices.Max(took), 300*time.Millisecond, "a probe timeout and a round trip")
	})
}
