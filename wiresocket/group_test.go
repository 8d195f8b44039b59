package wiresocket_test

import (
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wiresocket"
)

// dialMore connects n further clients, and returns both ends of each.
func (p *pair) dialMore(n int) (clients, servers []*wiresocket.Conn) {
	for range n {
		client, err := p.clientEnd.Dial(p.ctx, p.listener.URL(), wiresocket.DialConfig{})
		require.NoError(p.t, err)
		server, err := p.listener.Accept(p.ctx)
		require.NoError(p.t, err)
		clients, servers = append(clients, client), append(servers, server)
	}
	return clients, servers
}

func reliableGroup(conns ...*wiresocket.Conn) *wiresocket.Group {
	g := new(wiresocket.Group)
	for _, c := range conns {
		g.Add(reliable(c, 5))
	}
	return g
}

func noRefusal(t *testing.T) func(*wiresocket.Channel, error) {
	return func(_ *wiresocket.Channel, err error) { t.Errorf("refused: %v", err) }
}

func TestAGroupReachesMembersOfSeveralListenersThroughLoss(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := setup{link: simnet.Link{Delay: 10 * time.Millisecond, Loss: 0.05}}
		clients, servers := s.listen(t).dialMore(70) // more than one write holds
		s.client.V1Only = true
		v1, dialled := s.connect(t), s.connect(t)
		clients = append(clients, v1.client, dialled.server)
		g := reliableGroup(append(servers, v1.server, dialled.client)...)
		payload := make([]byte, 2000)
		for n := range 10 {
			require.Equal(t, 72, g.Send(wiresocket.Event{Type: uint8(n), Payload: numbered(payload, n)}, noRefusal(t)))
		}
		for _, c := range clients {
			expectStream(t, c.Channel(5), 10, len(payload))
		}
	})
}

func TestASlowMemberIsNamedAndHoldsUpNobody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		slow, fast := setup{}.connect(t), setup{}.connect(t)
		g := reliableGroup(slow.server, fast.server)
		slow.path.SetOutage(true)
		payload := make([]byte, 64<<10)
		taken := 0
		for n := 0; g.Len() == 2; n++ {
			require.Less(t, n, 1000, "the slow member's queue has no bound")
			start := time.Now()
			taken += g.Send(wiresocket.Event{Type: uint8(n % 255), Payload: numbered(payload, n)}, func(member *wiresocket.Channel, err error) {
				assert.Same(t, slow.server, member.Conn())
				assert.ErrorIs(t, err, wiresocket.ErrWouldBlock)
				assert.Equal(t, 2, g.Len())
				g.Remove(member)
			}) - 1
			require.Zero(t, time.Since(start))
			e, err := fast.client.Channel(5).Recv(t.Context())
			require.NoError(t, err)
			require.Equal(t, payload, e.Payload)
		}
		require.Positive(t, taken)
		slow.path.SetOutage(false)
		expectStream(t, slow.client.Channel(5), taken, len(payload))
	})
}

func TestMembersLeaveWhenTheirConnectionOrChannelEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		clients, servers := setup{}.listen(t).dialMore(5)
		g := reliableGroup(servers...)
		g.Add(servers[0].Channel(5))
		g.Remove(servers[0].Channel(6))
		require.Equal(t, 5, g.Len())

		servers[0].Abort(wiresocket.Reason{})
		assert.Len(t, slices.Collect(g.Members()), 4)
		assert.Equal(t, 4, g.Len())
		require.NoError(t, clients[1].Close())
		synctest.Wait()
		assert.Equal(t, 3, g.Send(wiresocket.Event{}, noRefusal(t)))

		closed := servers[2].Channel(5)
		require.NoError(t, closed.Close())
		refusals := map[*wiresocket.Channel]error{}
		assert.Equal(t, 2, g.Send(wiresocket.Event{}, func(ch *wiresocket.Channel, err error) { refusals[ch] = err }))
		assert.Len(t, refusals, 1)
		require.ErrorIs(t, refusals[closed], wiresocket.ErrClosed)

		assert.Zero(t, g.Send(wiresocket.Event{Type: wiresocket.CloseEvent}, nil))
		assert.Equal(t, 2, g.Len(), "a bad event is not the members' fault")
		for ch := range g.Members() {
			g.Remove(ch)
		}
		assert.Zero(t, g.Send(wiresocket.Event{}, noRefusal(t)))
	})
}

func TestSendExceptLeavesOutOneConnection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		clients, servers := setup{}.listen(t).dialMore(2)
		g := reliableGroup(servers...)
		g.Add(servers[1].Channel(6))
		assert.Equal(t, 2, g.SendExcept(servers[0], wiresocket.Event{}, noRefusal(t)))
		time.Sleep(time.Second)
		_, err := clients[0].TryRecv(nil)
		require.ErrorIs(t, err, wiresocket.ErrWouldBlock)
		for _, id := range []uint8{5, 6} {
			_, err = clients[1].Channel(id).TryRecv(nil)
			require.NoError(t, err)
		}
	})
}

func TestConcurrentSendsReachAllMembersInOneOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		clients, servers := setup{}.listen(t).dialMore(4)
		g := reliableGroup(servers...)
		var senders sync.WaitGroup
		for i := range 4 {
			senders.Go(func() {
				for n := range 50 {
					g.Add(servers[i].Channel(6))
					g.Send(wiresocket.Event{Type: uint8(50*i + n)}, noRefusal(t))
					g.Remove(servers[i].Channel(6))
				}
			})
		}
		senders.Wait()
		orders := make([][]uint8, len(clients))
		for i, c := range clients {
			for range 200 {
				e, err := c.Channel(5).Recv(t.Context())
				require.NoError(t, err)
				orders[i] = append(orders[i], e.Type)
			}
			assert.Equal(t, orders[0], orders[i])
		}
	})
}

func TestConnsYieldsWhatWasGivenOutUntilItEnds(t *testing.T) {
	for name, accept := range map[string]func(*testing.T, *wiresocket.Listener) *wiresocket.Conn{
		"Accept": func(t *testing.T, ln *wiresocket.Listener) *wiresocket.Conn {
			c, err := ln.Accept(t.Context())
			require.NoError(t, err)
			return c
		},
		"Inbox": func(t *testing.T, ln *wiresocket.Listener) *wiresocket.Conn {
			n, err := ln.Inbox().Recv(t.Context())
			require.NoError(t, err)
			return n.Conn
		},
		"AllStreams": func(t *testing.T, ln *wiresocket.Listener) *wiresocket.Conn {
			s, err := ln.AllStreams().Accept()
			require.NoError(t, err)
			return s.(*wiresocket.Stream).Conn()
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				p := setup{}.listen(t)
				given := map[*wiresocket.Conn]bool{}
				for n := range 3 {
					client, err := p.clientEnd.Dial(p.ctx, p.listener.URL(), wiresocket.DialConfig{})
					require.NoError(t, err)
					openStream(t, client)
					synctest.Wait()
					assert.Len(t, slices.Collect(p.listener.Conns()), n, "the last is not accepted yet")
					given[accept(t, p.listener)] = true
				}
				for left := 3; left > 0; left-- {
					assert.Len(t, slices.Collect(p.listener.Conns()), left)
					assert.Equal(t, left, p.listener.Listed())
					for c := range p.listener.Conns() {
						assert.True(t, given[c])
						c.Abort(wiresocket.Reason{})
						break
					}
					synctest.Wait()
				}
				assert.Zero(t, p.listener.Listed())
			})
		})
	}
}
