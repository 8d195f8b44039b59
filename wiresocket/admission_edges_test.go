package wiresocket_test

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket"
)

func (f *fleet) startWith(host byte, link simnet.Link, cfg wiresocket.ServerConfig) *wiresocket.Listener {
	e := f.endpoint(netip.AddrPortFrom(netip.AddrFrom4([4]byte{203, 0, 113, host}), 9000))
	cfg.Key = f.key
	ln, err := e.Listen(cfg)
	require.NoError(f.t, err)
	f.net.Connect(f.client.LocalAddr(), e.LocalAddr(), link)
	return ln
}

func TestADialGetsPastAFullServerToTheNextAddress(t *testing.T) {
	for _, persistent := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			f, link := newFleet(t), simnet.Link{Delay: 60 * time.Millisecond}
			full, free := f.startWith(1, link, wiresocket.ServerConfig{MaxConns: 1}), f.startWith(2, link, wiresocket.ServerConfig{})
			f.publish(full)
			f.dial(wiresocket.DialConfig{})
			f.publish(full, free)
			_, err := f.client.Dial(t.Context(), fmt.Sprintf("wiresocket://%s@fleet.test:9000", f.key.Public()), wiresocket.DialConfig{Resolver: f, Persistent: persistent})
			assert.NoError(t, err, "persistent: %v", persistent)
		})
	}
}

// A gatedResolver answers the first lookup at once, and the others when release is closed.
type gatedResolver struct {
	*fleet
	release chan struct{}
}

func (r gatedResolver) LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error) {
	if r.lookups.Load() > 0 {
		select {
		case <-r.release:
		case <-ctx.Done():
		}
	}
	return r.fleet.LookupNetIP(ctx, network, host)
}

// If the client spins, virtual time stands still, and this test does not end.
func TestANewAddressDuringAKeyExchangeDoesNotSpin(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, link, cfg := newFleet(t), simnet.Link{Delay: 50 * time.Millisecond}, wiresocket.ServerConfig{PostQuantum: pqRequired}
		cfg.Key = f.key
		e := f.endpoint(netip.MustParseAddrPort("203.0.113.1:9000"))
		f.net.Connect(f.client.LocalAddr(), e.LocalAddr(), link)
		ln, err := e.Listen(cfg)
		require.NoError(t, err)
		f.publish(ln)
		resolver := gatedResolver{f, make(chan struct{})}
		url := fmt.Sprintf("wiresocket://%s@fleet.test:9000", f.key.Public())
		_, err = f.client.Dial(t.Context(), url, wiresocket.DialConfig{Resolver: resolver, Persistent: true, PostQuantum: pqRequired})
		require.NoError(t, err)
		time.Sleep(time.Second)
		require.NoError(t, ln.Close())
		time.Sleep(5 * time.Second)
		ln, err = e.Listen(cfg)
		require.NoError(t, err)
		for i := 0; ln.Stats().Unconfirmed == 0; i++ {
			require.Less(t, i, 2000)
			time.Sleep(10 * time.Millisecond)
		}
		time.Sleep(70 * time.Millisecond) // the client has sent its share
		f.publish(ln, f.startWith(2, link, cfg))
		close(resolver.release)
		_, err = ln.Accept(t.Context())
		require.NoError(t, err)
	})
}

func TestASlowAdmitMakesOneConnectionOfOneV1Dial(t *testing.T) {
	var calls atomic.Int32
	serving(t, wiresocket.ServerConfig{Admit: func(context.Context, wiresocket.Request) (any, error) {
		calls.Add(1)
		time.Sleep(12 * time.Second)
		return nil, nil
	}}, func(t *testing.T, p *pair) {
		_, err := p.dialWith(wiresocket.DialConfig{V1Only: true})
		require.NoError(t, err)
		time.Sleep(20 * time.Second)
		assert.EqualValues(t, 1, calls.Load())
		assert.Equal(t, 1, p.listener.Stats().Conns)
	})
}

func TestEvictEndsAClientThatWaitsForAdmit(t *testing.T) {
	for _, v1 := range []bool{false, true} {
		var banned atomic.Bool
		serving(t, wiresocket.ServerConfig{Admit: func(context.Context, wiresocket.Request) (any, error) {
			if banned.Load() {
				return nil, &wiresocket.RefusedError{}
			}
			time.Sleep(2 * time.Second)
			return nil, nil
		}}, func(t *testing.T, p *pair) {
			key := newKey(t)
			time.AfterFunc(time.Second, func() {
				banned.Store(true)
				p.listener.Evict(key.Public())
			})
			_, _ = p.dialWith(wiresocket.DialConfig{Key: key, V1Only: v1})
			time.Sleep(3 * time.Second)
			assert.Zero(t, p.listener.Stats().Conns, "v1: %v", v1)
		})
	}
}

func TestV1ClientsInAStuckAdmitHoldUpNobody(t *testing.T) {
	serving(t, wiresocket.ServerConfig{MaxUnconfirmed: 100, MaxHandshakesPerSource: 1 << 20, Admit: func(ctx context.Context, r wiresocket.Request) (any, error) {
		if len(r.Hello) == 0 {
			<-ctx.Done()
		}
		return nil, ctx.Err()
	}}, func(t *testing.T, p *pair) {
		for range 70 {
			go func() { _, _ = p.dialWith(wiresocket.DialConfig{V1Only: true}) }()
			time.Sleep(10 * time.Millisecond)
		}
		time.Sleep(20 * time.Second)
		_, err := p.dialWith(wiresocket.DialConfig{Hello: []byte("yes"), DialTimeout: 5 * time.Second})
		assert.NoError(t, err, "%+v", p.listener.Stats())
	})
}

func TestAClientIsInterruptedUntilItIsAdmittedAgain(t *testing.T) {
	server := wiresocket.ServerConfig{Key: newKey(t), Admit: admitByHello}
	setup{link: nearby, client: wiresocket.DialConfig{Persistent: true, Hello: []byte("yes")}, server: server}.run(t, func(t *testing.T, p *pair) {
		server.Admit = func(ctx context.Context, _ wiresocket.Request) (any, error) {
			<-ctx.Done()
			return nil, ctx.Err()
		}
		p.restart(server)
		time.Sleep(200 * time.Second)
		require.Equal(t, 1, p.listener.Stats().Admitting)
		status := p.client.Status()
		assert.Equal(t, wiresocket.Status{Interrupted: true, Interruptions: 1, Resets: 1}, status)
	})
}

func TestAClientThatWaitsHearsWhyTheListenerEnds(t *testing.T) {
	for name, end := range map[string]func(*pair){
		"Close":    func(p *pair) { assert.NoError(p.t, p.listener.Close()) },
		"Shutdown": func(p *pair) { assert.NoError(p.t, p.listener.Shutdown(p.ctx)) },
	} {
		serving(t, wiresocket.ServerConfig{Admit: admitByHello}, func(t *testing.T, p *pair) {
			const clients = 50
			results := make(chan error, clients)
			for range clients {
				go func() {
					_, err := p.dialWith(hello("stuck"))
					results <- err
				}()
				time.Sleep(20 * time.Millisecond)
			}
			time.Sleep(time.Second)
			assert.Less(t, elapsed(func() { end(p) }), time.Second, name)
			overloaded := 0
			for range clients {
				if errors.Is(<-results, wiresocket.ErrOverloaded) {
					overloaded++
				}
			}
			assert.Zero(t, overloaded, name)
		})
	}
}

func TestAdmitTimeoutEndsAClientWithAnUnprovenAddress(t *testing.T) {
	serving(t, wiresocket.ServerConfig{Admit: admitByHello, AdmitTimeout: 20 * time.Second}, func(t *testing.T, p *pair) {
		s := p.stranger().handshake(newKey(t), true)
		s.stranger = p.strangerAt(netip.MustParseAddrPort("192.0.2.67:0"))
		s.sendItems(attachItem(wire.Attach{Generation: 1, Persistent: true}))
		time.Sleep(time.Second)
		require.Equal(t, 1, p.listener.Stats().Admitting)
		time.Sleep(20 * time.Second)
		assert.Zero(t, p.listener.Stats().Admitting)
	})
}

func TestOnlyAServerCanRefuse(t *testing.T) {
	serving(t, wiresocket.ServerConfig{}, func(t *testing.T, p *pair) {
		s := p.scriptedExtended()
		s.sendItems(wire.Item{Kind: wire.ItemClose, Data: (&wire.Close{Cause: wire.CauseRefused}).Append(nil)})
		<-p.server.Done()
		assert.ErrorIs(t, p.server.Err(), wiresocket.ErrClosedByPeer)
	})
}

func TestDialReturnsTheTimeoutOfGetHello(t *testing.T) {
	serving(t, wiresocket.ServerConfig{Admit: admitByHello}, func(t *testing.T, p *pair) {
		_, err := p.dialWith(wiresocket.DialConfig{DialTimeout: time.Second, GetHello: func(ctx context.Context) ([]byte, error) {
			<-ctx.Done()
			return nil, ctx.Err()
		}})
		assert.ErrorContains(t, err, "GetHello")
	})
}
