package dilation

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const never = 1000 * time.Hour

// likePython returns a Leader that outruns the Follower's window, and has no timer
// that would rescue a connection.
func likePython(n *network) (leader, follower *host) {
	leader, follower = n.host(), n.host()
	leader.PingInterval = never
	follower.Window = minWindow
	return leader, follower
}

func TestAStallDoesNotOutlastTheLeadersPingTimeout(t *testing.T) {
	for _, stall := range []time.Duration{61 * time.Second, 95 * time.Second, time.Hour} {
		onNetwork(t, func(t *testing.T, n *network) {
			python, ours := likePython(n)
			leader, follower := meet(python, ours)
			first := python.wire.Load()
			text := filler(3_000_000)
			write(t, dial(t, leader), text)
			time.Sleep(time.Minute)
			first.deaf.Store(true) // as Python is once its PING has gone unanswered
			assert.Less(t, leader.Stats().Unacked, len(text), "what has arrived is sent again and again")
			time.Sleep(stall - time.Minute)
			within(t, time.Second, func() {
				expect(t, accept(t, follower), text)
				talk(t, follower, leader)
			})
		})
	}
}

func TestAStallKeepsTheConnectionOfALeaderWithoutPings(t *testing.T) {
	onNetwork(t, func(t *testing.T, n *network) {
		python, ours := likePython(n)
		python.Versions = []string{"1"}
		leader, follower := meet(python, ours)
		text := filler(3_000_000)
		write(t, dial(t, leader), text)
		time.Sleep(time.Hour)
		assert.True(t, follower.Stats().Connected)
		expect(t, accept(t, follower), text)
		assert.Equal(t, 1, follower.Stats().Connections)
	})
}

func TestTheFollowerNoticesALeaderThatHasStoppedReading(t *testing.T) {
	for version, hangsUp := range map[string]bool{"ged": true, "1": false} {
		onNetwork(t, func(t *testing.T, n *network) {
			python, ours := likePython(n)
			python.Versions = []string{version}
			_, follower := meet(python, ours)
			time.Sleep(time.Hour)
			require.True(t, follower.Stats().Connected, "a quiet Leader answers PINGs")
			python.wire.Load().deaf.Store(true)
			time.Sleep(80 * time.Second)
			assert.False(t, follower.Stats().Connected)
			select {
			case <-ours.wire.Load().closed:
				assert.True(t, hangsUp)
			default:
				assert.False(t, hangsUp)
			}
		})
	}
}

func TestASilentLeaderWithoutPingsMayRevive(t *testing.T) {
	onNetwork(t, func(t *testing.T, n *network) {
		python, ours := likePython(n)
		python.Versions = []string{"1"}
		_, follower := meet(python, ours)
		python.wire.Load().perByte.Store(int64(time.Minute))
		time.Sleep(5 * time.Minute)
		require.False(t, follower.Stats().Connected)
		python.wire.Load().perByte.Store(0)
		time.Sleep(time.Hour)
		assert.True(t, follower.Stats().Connected)
		assert.Equal(t, 1, follower.Stats().Connections)
	})
}

func TestASlowLinkIsNotSilence(t *testing.T) {
	for _, fromLeader := range []bool{true, false} {
		onNetwork(t, func(t *testing.T, n *network) {
			a, b := n.host(), n.host()
			src, dst := meet(a, b)
			if !fromLeader {
				src, dst, a = dst, src, b
			}
			a.wire.Load().perByte.Store(int64(2 * time.Millisecond)) // a record takes two minutes
			text := filler(200_000)
			write(t, dial(t, src), text)
			require.NoError(t, src.Shutdown(t.Context()))
			assert.Equal(t, 1, dst.Stats().Connections)
			expect(t, accept(t, dst), text)
		})
	}
}

func TestASlowReaderAcknowledgesASenderWithoutAWindow(t *testing.T) {
	onNetwork(t, func(t *testing.T, n *network) {
		leader, follower := meet(likePython(n))
		text := filler(6_000_000)
		write(t, dial(t, leader), text)
		s := accept(t, follower)
		for at := 0; at < 4_000_000; at += 50_000 {
			synctest.Wait()
			expect(t, s, text[at:][:50_000])
		}
		assert.Less(t, leader.Stats().Unacked, 2_000_000+5*minWindow)
	})
}

func TestABlockingCloseHoldsUpNothingElse(t *testing.T) {
	onNetwork(t, func(t *testing.T, n *network) {
		a, b := n.host(), n.host()
		leader, follower := meet(a, b)
		a.wire.Load().slowClose.Store(true)
		a.wire.Load().perByte.Store(int64(never / 1000))
		within(t, 2*time.Minute, func() { talk(t, leader, follower) })
	})
}

func TestAnAttemptThatMeetsSilenceIsRepeated(t *testing.T) {
	for name, inDial := range map[string]bool{"in the dial": true, "at the relay": false} {
		t.Run(name, func(t *testing.T) {
			onNetwork(t, func(t *testing.T, n *network) {
				a := n.host()
				var tried atomic.Bool
				a.Dial = func(ctx context.Context, network, addr string) (net.Conn, error) {
					if tried.Swap(true) {
						return n.relay.dial(ctx, network, addr)
					}
					if inDial {
						<-ctx.Done()
						return nil, ctx.Err()
					}
					near, _ := net.Pipe()
					return near, nil
				}
				within(t, 2*time.Minute, func() { meet(a, n.host()) })
			})
		})
	}
}

func TestACodeOutlivesItsNameplate(t *testing.T) {
	for _, away := range []time.Duration{time.Minute, 12 * time.Minute, 3 * time.Hour} {
		for _, peerFirst := range []bool{false, true} {
			t.Run(fmt.Sprint(away, " ", peerFirst), func(t *testing.T) {
				onNetwork(t, func(t *testing.T, n *network) {
					h := n.host()
					a := h.join("", leaderSide)
					h.goOffline()
					time.Sleep(away)
					if !peerFirst {
						h.goOnline()
						time.Sleep(time.Hour)
					}
					b := n.host().join(a.Code(), followerSide)
					h.goOnline()
					within(t, 15*time.Second, func() { talk(t, a, b) })
					synctest.Wait()
					assert.Equal(t, 2, n.server.Clients())
				})
			})
		}
	}
}

// The peer hears our first message and releases the nameplate, and then both are away.
func TestThePeerIsFoundInAFormerMailbox(t *testing.T) {
	for _, outages := range []int{1, 3} {
		onNetwork(t, func(t *testing.T, n *network) {
			ours, theirs := n.host(), n.host()
			a := ours.join("", leaderSide)
			ours.goOffline()
			b := theirs.join(a.Code(), followerSide)
			theirs.goOffline()
			for range outages {
				ours.goOffline()
				time.Sleep(time.Hour)
				ours.goOnline()
				time.Sleep(time.Minute)
			}
			theirs.goOnline()
			within(t, 15*time.Second, func() { talk(t, a, b) })
			synctest.Wait()
			assert.Equal(t, 2, n.server.Clients())
		})
	}
}

func TestANameplateThatWentToSomeoneElse(t *testing.T) {
	onNetwork(t, func(t *testing.T, n *network) {
		h := n.host()
		a := h.join("1-ours", leaderSide)
		h.goOffline()
		time.Sleep(time.Hour)
		n.host().join("", followerSide)
		h.goOnline()
		err := a.Wait(t.Context())
		assert.ErrorIs(t, err, ErrWrongCode)
		assert.ErrorContains(t, err, "nameplate expired")
	})
}

func TestARefusalSparesAWorkingConnection(t *testing.T) {
	onNetwork(t, func(t *testing.T, n *network) {
		a := n.host()
		leader, follower := meet(a, n.host())
		n.server.Refuse("closed for repairs")
		a.goOffline()
		a.goOnline()
		time.Sleep(time.Hour)
		talk(t, leader, follower)
		write(t, dial(t, follower), "acknowledged")
		require.NoError(t, follower.Flush(t.Context()))

		require.NoError(t, a.wire.Load().Close())
		synctest.Wait()
		expect(t, accept(t, leader), "acknowledged")
		_, err := leader.Accept(t.Context())
		assert.ErrorIs(t, err, ErrRefused)
	})
}

func TestASilentMailboxServerIsNamed(t *testing.T) {
	onNetwork(t, func(t *testing.T, n *network) {
		h := n.host()
		n.server.Ignore("allocate")
		time.AfterFunc(time.Second, func() { h.mailbox.epoch.Add(1) })
		_, err := Allocate(t.Context(), h.Config)
		assert.ErrorContains(t, err, "does not answer")
		assert.False(t, errors.Is(err, context.Canceled))
	})
}
