package wiresocket_test

import (
	"context"
	"fmt"
	"net/netip"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wiresocket"
)

// A fleet is several servers with one key behind one host name.
type fleet struct {
	t       *testing.T
	net     *simnet.Network
	client  *wiresocket.Endpoint
	key     wiresocket.PrivateKey
	addrs   atomic.Pointer[[]netip.Addr]
	lookups atomic.Int32
}

func newFleet(t *testing.T) *fleet {
	f := &fleet{t: t, net: simnet.New(1), key: newKey(t)}
	f.client = f.endpoint(netip.MustParseAddrPort("192.0.2.1:1"))
	return f
}

func (f *fleet) endpoint(addr netip.AddrPort) *wiresocket.Endpoint {
	socket, err := f.net.Listen(addr)
	require.NoError(f.t, err)
	e := wiresocket.NewEndpoint(socket)
	f.t.Cleanup(func() { assert.NoError(f.t, e.Close()) })
	return e
}

func (f *fleet) start(host byte, link simnet.Link) (*wiresocket.Listener, *simnet.Path) {
	e := f.endpoint(netip.AddrPortFrom(netip.AddrFrom4([4]byte{203, 0, 113, host}), 9000))
	ln, err := e.Listen(wiresocket.ServerConfig{Key: f.key})
	require.NoError(f.t, err)
	return ln, f.net.Connect(f.client.LocalAddr(), e.LocalAddr(), link)
}

func (f *fleet) publish(servers ...*wiresocket.Listener) {
	var addrs []netip.Addr
	for _, ln := range servers {
		addrs = append(addrs, ln.Addr().Addr())
	}
	f.addrs.Store(&addrs)
}

func (f *fleet) LookupNetIP(context.Context, string, string) ([]netip.Addr, error) {
	f.lookups.Add(1)
	return *f.addrs.Load(), nil
}

func (f *fleet) dial(cfg wiresocket.DialConfig) *wiresocket.Conn {
	cfg.Resolver = f
	c, err := f.client.Dial(f.t.Context(), fmt.Sprintf("wiresocket://%s@fleet.test:9000", f.key.Public()), cfg)
	require.NoError(f.t, err)
	return c
}

func TestAClientStaysWithTheServerThatHoldsItsConnection(t *testing.T) {
	for _, cfg := range []wiresocket.DialConfig{
		{RekeyAfterTime: time.Second},
		{RekeyAfterTime: time.Second, Persistent: true},
	} {
		synctest.Test(t, func(t *testing.T) {
			f := newFleet(t)
			near, nearPath := f.start(1, lan)
			far, farPath := f.start(2, simnet.Link{Delay: 150 * time.Millisecond})
			f.publish(near, far)
			nearPath.SetOutage(true)
			c := f.dial(cfg)
			nearPath.SetOutage(false)
			feed(t.Context(), c, 20*time.Millisecond)
			time.Sleep(10 * time.Second)
			assert.Greater(t, c.Stats().Rekeys, uint64(3))
			assert.EqualValues(t, 1, f.lookups.Load())

			farPath.SetOutage(true) // the holder's path alone
			time.Sleep(12 * time.Second)
			farPath.SetOutage(false)
			time.Sleep(5 * time.Second)
			nearPath.SetOutage(true) // the client's whole network
			farPath.SetOutage(true)
			time.Sleep(time.Minute)
			nearPath.SetOutage(false)
			farPath.SetOutage(false)
			time.Sleep(10 * time.Second)

			require.NoError(t, c.Err())
			assert.Equal(t, wiresocket.Status{Interruptions: 2, Resumes: 2}, c.Status())
			assert.Equal(t, far.Addr(), c.RemoteAddr())
			assert.Zero(t, near.Stats().Conns)
		})
	}
}

func TestAPersistentClientLooksTheNameUpAgainWhenItsServerIsGone(t *testing.T) {
	for _, v1 := range []bool{false, true} {
		for within, graceful := range map[time.Duration]bool{3 * time.Second: true, 25 * time.Second: false} {
			synctest.Test(t, func(t *testing.T) {
				f := newFleet(t)
				old, path := f.start(1, lan)
				f.publish(old)
				c := f.dial(wiresocket.DialConfig{Persistent: true, V1Only: v1})
				time.Sleep(time.Second)
				next, _ := f.start(2, lan)
				f.publish(next)
				path.SetOutage(!graceful)
				require.NoError(t, old.Close())

				ctx, cancel := context.WithTimeout(t.Context(), within)
				defer cancel()
				_, err := next.Accept(ctx)
				require.NoError(t, err)
				time.Sleep(time.Second)
				assert.Equal(t, next.Addr(), c.RemoteAddr())
				assert.EqualValues(t, 1, c.Status().Resets)
			})
		}
	}
}
