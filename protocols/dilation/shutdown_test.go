package dilation

import (
	"context"
	"io"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func shutDown(ctx context.Context, w *Wormhole) chan error {
	done := make(chan error, 1)
	go func() { done <- w.Shutdown(ctx) }()
	return done
}

func TestBothEndsShutDownWithUnreadData(t *testing.T) {
	for name, c := range map[string]struct{ windows, sizes [2]int }{
		"within the windows":      {[2]int{minWindow, minWindow}, [2]int{250_000, 250_000}},
		"the Follower overrun":    {[2]int{defaultWindow, minWindow}, [2]int{3_000_000, 200_000}},
		"the Leader overrun":      {[2]int{minWindow, defaultWindow}, [2]int{200_000, 3_000_000}},
		"writers that never stop": {[2]int{minWindow, minWindow}, [2]int{3_000_000, 3_000_000}},
	} {
		t.Run(name, func(t *testing.T) {
			onNetwork(t, func(t *testing.T, n *network) {
				hosts := [2]*host{n.host(), n.host()}
				for i, h := range hosts {
					h.Window = c.windows[i]
				}
				a, b := meet(hosts[0], hosts[1])
				ends := [2]*Wormhole{a, b}
				near := [2]*Subchannel{dial(t, a), dial(t, b)}
				far := [2]*Subchannel{accept(t, b), accept(t, a)}
				written := [2]chan int{make(chan int, 1), make(chan int, 1)}
				for i, s := range near {
					hosts[i].wire.Load().perByte.Store(int64(time.Microsecond))
					go func() {
						size, _ := io.WriteString(s, filler(c.sizes[i])) // the size tells how far it got
						written[i] <- size
					}()
				}
				time.Sleep(10 * time.Second)
				done := [2]chan error{shutDown(t.Context(), ends[0]), shutDown(t.Context(), ends[1])}
				var errs [2]error
				within(t, 5*time.Minute, func() { errs = [2]error{<-done[0], <-done[1]} })
				for i, err := range errs {
					if size := <-written[i]; err == nil {
						expect(t, far[i], filler(size))
					} else {
						assert.ErrorContains(t, err, "not acknowledged")
						assert.Greater(t, c.sizes[i], 2*c.windows[1-i], "the peer had room for it")
					}
				}
			})
		})
	}
}

func TestSkippedRecordsComeAgainWhenReadingResumes(t *testing.T) {
	onNetwork(t, func(t *testing.T, n *network) {
		small := n.host()
		small.Window = minWindow
		large := n.host()
		large.Window = 1 << 20
		a, b := meet(small, large)
		text := filler(1_000_000)
		write(t, dial(t, b), text)
		s := dial(t, a)
		go func() { _, _ = io.Copy(s, new(pattern)) }() // until the wormhole ends
		synctest.Wait()
		done := shutDown(t.Context(), a)
		time.Sleep(time.Minute)
		expect(t, accept(t, a), text)
		require.NoError(t, a.Close())
		assert.ErrorIs(t, <-done, net.ErrClosed)
	})
}

func TestShutdownGivesUpOnlyOnAPeerThatHungUp(t *testing.T) {
	onVirtualTime(t, func(t *testing.T, a, b *Wormhole, _, _ *pipes) {
		s := dial(t, a)
		require.NoError(t, b.Close())
		write(t, s, "too late")
		within(t, 3*time.Minute, func() { assert.ErrorContains(t, a.Shutdown(t.Context()), "hung up") })
		assert.Error(t, s.Close(), "what was written is lost")
	})
	onVirtualTime(t, func(t *testing.T, a, b *Wormhole, _, _ *pipes) {
		s := dial(t, a)
		write(t, s, filler(7<<20))
		synctest.Wait()
		write(t, s, "behind a paused reader")
		done := shutDown(t.Context(), a)
		time.Sleep(time.Hour)
		require.Empty(t, done)
		expect(t, accept(t, b), filler(7<<20)+"behind a paused reader")
		assert.NoError(t, <-done)
	})
	for _, asLeader := range []bool{true, false} {
		onVirtualTime(t, func(t *testing.T, a, b *Wormhole, _, relay *pipes) {
			if !asLeader {
				a, b = b, a
			}
			relay.down.Store(true)
			relay.epoch.Add(1)
			write(t, dial(t, a), "through an outage")
			done := shutDown(t.Context(), a)
			time.Sleep(time.Hour)
			relay.down.Store(false)
			assert.NoError(t, <-done)
			expect(t, accept(t, b), "through an outage")
		})
	}
}

// A Leader that leaves may ask for a new connection, and that can arrive before its FIN.
func TestShutdownGivesUpOnALeaderThatLeftWithAReconnect(t *testing.T) {
	onNetwork(t, func(t *testing.T, n *network) {
		h := n.host()
		leader, follower := meet(n.host(), h)
		s := dial(t, follower)
		synctest.Wait()
		h.wire.Load().deaf.Store(true)
		require.NoError(t, leader.Shutdown(t.Context()))
		write(t, s, "too late")
		within(t, 3*time.Minute, func() { assert.ErrorContains(t, follower.Shutdown(t.Context()), "hung up") })
	})
}

func TestShutdownWaitsForAWriteUnderWay(t *testing.T) {
	onNetwork(t, func(t *testing.T, n *network) {
		h := n.host()
		h.Window = minWindow
		a, b := meet(h, h)
		near, far := dial(t, a), accept(t, b)
		text := filler(5_000_000)
		go write(t, near, text)
		synctest.Wait()
		done := shutDown(t.Context(), a)
		expect(t, far, text)
		assert.NoError(t, <-done)
	})
}

func TestShutdownWaitsForAWriteThatComesLate(t *testing.T) {
	onNetwork(t, func(t *testing.T, n *network) {
		h := n.host()
		a, b := meet(h, n.host())
		s, answered := dial(t, a), dial(t, b)
		require.NoError(t, answered.Close())
		require.NoError(t, a.Flush(t.Context()))
		synctest.Wait()
		h.wire.Load().perByte.Store(int64(100 * time.Millisecond))
		require.NoError(t, accept(t, a).Close()) // only a CLOSE reply is outstanding
		done := shutDown(t.Context(), a)
		time.Sleep(time.Second)
		write(t, s, filler(100))
		require.NoError(t, <-done)
		expect(t, accept(t, b), filler(100))
	})
}
