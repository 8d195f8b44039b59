package wiresocket_test

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket"
)

// A guestList is an allow list that can be replaced.
type guestList struct {
	atomic.Pointer[wiresocket.AllowList]
}

func (g *guestList) admit(keys ...wiresocket.PublicKey) { g.Store(wiresocket.NewAllowList(keys...)) }

func (g *guestList) authorize(ctx context.Context, key wiresocket.PublicKey) bool {
	return g.Load().Authorize(ctx, key)
}

// withGuest calls f with a server that admits one key.
func withGuest(t *testing.T, f func(*testing.T, *pair, wiresocket.PrivateKey, *guestList)) {
	key, list := newKey(t), new(guestList)
	list.admit(key.Public())
	serving(t, wiresocket.ServerConfig{Authorize: list.authorize}, func(t *testing.T, p *pair) { f(t, p, key, list) })
}

// attachAs makes a session of the extended profile, and attaches it.
func (p *pair) attachAs(key wiresocket.PrivateKey, a wire.Attach) *scripted {
	s := p.stranger().handshake(key, true)
	s.sendItems(attachItem(a))
	return s
}

func (p *pair) acceptOne() *wiresocket.Conn {
	conn, err := p.listener.Accept(p.ctx)
	require.NoError(p.t, err)
	return conn
}

func TestAKeyThatIsNotAllowedHearsNothingAndLeavesNothing(t *testing.T) {
	withGuest(t, func(t *testing.T, p *pair, _ wiresocket.PrivateKey, _ *guestList) {
		assert.Empty(t, p.stranger().ask(p.newInitiator(newKey(t)).Init()))
		assert.EqualValues(t, 1, p.listener.Stats().Refused.Unauthorized)
		_, err := p.tryDial(wiresocket.DialConfig{})
		require.ErrorIs(t, err, wiresocket.ErrTimeout)
		stats := p.listener.Stats()
		assert.Equal(t, []int{0, 0, 0, 0}, []int{stats.Conns, stats.AcceptQueue, stats.Unconfirmed, stats.RememberedInits})
	})
}

func TestKnowingAnothersConnectionsNameDoesNotResumeIt(t *testing.T) {
	withGuest(t, func(t *testing.T, p *pair, owner wiresocket.PrivateKey, list *guestList) {
		name, thief := [16]byte{1, 2, 3}, newKey(t)
		list.admit(owner.Public(), thief.Public()) // so that it gets as far as a session
		p.attachAs(owner, wire.Attach{Name: name, Generation: 1, Persistent: true})
		conn := p.acceptOne()
		addr := conn.RemoteAddr()

		resume := wire.Attach{Name: name, Generation: 2, Known: true, Persistent: true}
		assert.Contains(t, p.attachAs(thief, resume).closeCauses(), wire.CauseUnknownName)
		p.attachAs(thief, wire.Attach{Name: name, Generation: 3})
		assert.Equal(t, thief.Public(), p.acceptOne().PeerKey(), "a connection of its own")
		assert.Equal(t, addr, conn.RemoteAddr())
		assert.Zero(t, conn.Stats().Rekeys)

		assert.Empty(t, p.attachAs(owner, resume).closeCauses())
		assert.EqualValues(t, 1, conn.Stats().Rekeys, "the same bytes work for the owner")
	})
}

func TestAnEvictedKeysSessionsAreDead(t *testing.T) {
	withGuest(t, func(t *testing.T, p *pair, key wiresocket.PrivateKey, list *guestList) {
		v1 := p.stranger().handshake(key, false)
		extended := p.attachAs(key, wire.Attach{Generation: 1, Persistent: true})
		conns := []*wiresocket.Conn{p.acceptOne(), p.acceptOne()}
		spare := p.stranger().handshake(key, true) // kept back for later

		list.admit()
		assert.Equal(t, 2, p.listener.Evict(key.Public()))
		assert.Contains(t, extended.closeCauses(), wire.CauseEvicted)

		event := wire.Event{Payload: []byte("still here")}
		v1.sendFrame(wire.Frame{Channel: 1}, event)
		extended.sendItems(wire.Item{Kind: wire.ItemEvents, Data: wire.AppendEvent(nil, event)})
		spare.sendItems(attachItem(wire.Attach{Name: [16]byte{1}, Generation: 1}))
		assert.Empty(t, p.stranger().ask(v1.init), "nor does a replay revive one")
		for _, conn := range conns {
			_, err := conn.Recv(p.ctx)
			require.ErrorIs(t, err, wiresocket.ErrEvicted)
		}
		stats := p.listener.Stats()
		assert.EqualValues(t, 3, stats.UnknownSession)
		assert.Zero(t, stats.Conns+stats.AcceptQueue+stats.Unconfirmed)
	})
}

func TestAnEvictionCatchesAHandshakeThatWasJustAllowed(t *testing.T) {
	key, list := newKey(t), new(guestList)
	list.admit(key.Public())
	slow := func(ctx context.Context, key wiresocket.PublicKey) bool {
		defer time.Sleep(time.Second)
		return list.authorize(ctx, key)
	}
	serving(t, wiresocket.ServerConfig{Authorize: slow}, func(t *testing.T, p *pair) {
		s := p.stranger()
		s.ask(p.newInitiator(key).Init())
		list.admit()
		p.listener.Evict(key.Public())
		time.Sleep(5 * time.Second)
		assert.Empty(t, s.received())
		assert.Zero(t, p.listener.Stats().Conns)
	})
}

func TestAClientThatNeverRekeysLosesItsKeysWithoutAnEviction(t *testing.T) {
	for _, persistent := range []bool{false, true} {
		withGuest(t, func(t *testing.T, p *pair, key wiresocket.PrivateKey, list *guestList) {
			s := p.attachAs(key, wire.Attach{Generation: 1, Persistent: persistent})
			conn, start := p.acceptOne(), time.Now()
			list.admit()
			var last time.Duration
			for range 100 {
				s.sendItems(wire.Item{Kind: wire.ItemEvents, Data: wire.AppendEvent(nil, wire.Event{})})
				time.Sleep(10 * time.Second)
				if _, err := conn.TryRecv(nil); err == nil {
					last = time.Since(start)
				}
			}
			assert.InDelta(t, 360, last.Seconds(), 20, "RekeyAfterTime plus SessionTimeout")
			require.ErrorIs(t, conn.Err(), wiresocket.ErrTimeout)
		})
	}
}
