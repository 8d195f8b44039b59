package wiresocket_test

import (
	"context"
	"fmt"
	"net/netip"
	"sync"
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

func newKey(t testing.TB) wiresocket.PrivateKey {
	key, err := wiresocket.GenerateKey()
	require.NoError(t, err)
	return key
}

func TestAllFourPairingsWork(t *testing.T) {
	for _, clientV1 := range []bool{false, true} {
		for _, serverV1 := range []bool{false, true} {
			key := newKey(t)
			setup{lossy, wiresocket.DialConfig{Key: key, V1Only: clientV1}, wiresocket.ServerConfig{V1Only: serverV1}}.run(t, func(t *testing.T, p *pair) {
				back := stream(p.ctx, reliable(p.server, 6), 100, 5000) // the server speaks first
				expectStream(t, p.client.Channel(6), 100, 5000)
				require.NoError(t, <-back)
				p.transfer(100, 5000)

				want := wiresocket.ProfileExtended
				if clientV1 || serverV1 {
					want = wiresocket.ProfileV1
				}
				assert.Equal(t, want, p.client.Stats().Profile)
				assert.Equal(t, want, p.server.Stats().Profile)
				assert.Equal(t, key.Public(), p.server.PeerKey())
				assert.Equal(t, p.listener.PublicKey(), p.client.PeerKey())
				assert.Equal(t, p.client.LocalAddr(), p.server.RemoteAddr())
			})
		}
	}
}

func TestADialWithNoAnswerListsTheCauses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := setup{link: lan}.listen(t)
		inits, sends := map[string]bool{}, 0
		p.net.SetFilter(func(_ time.Duration, d simnet.Datagram) bool {
			assert.EqualValues(t, wire.TypeInit, d.Data[0], "the server is silent")
			inits[string(d.Data)] = true
			sends++
			return true
		})
		url, _ := wiresocket.ParseURL(p.listener.URL())
		url.Key = newKey(t).Public()
		start := time.Now()
		_, err := p.clientEnd.Dial(p.ctx, url.String(), wiresocket.DialConfig{DialTimeout: 12 * time.Second})

		require.ErrorIs(t, err, wiresocket.ErrTimeout)
		assert.Equal(t, 12*time.Second, time.Since(start))
		for _, cause := range []string{url.Address(), "wrong address", "wrong server key", "not allowed", "180 s off"} {
			assert.ErrorContains(t, err, cause)
		}
		assert.InDelta(t, 2.5, len(inits), 0.5, "a fresh init every 5 s or so")
		assert.InDelta(t, 12, sends, 3, "retries back off")
		assert.EqualValues(t, sends, p.listener.Stats().Drops.Forged)
	})
}

func TestALostResponseMakesNoSecondConnection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := setup{link: lan}.listen(t)
		var responses []string
		p.net.SetFilter(func(_ time.Duration, d simnet.Datagram) bool {
			if wire.Type(d.Data[0]) == wire.TypeResponse {
				responses = append(responses, string(d.Data))
			}
			return len(responses) != 1 || wire.Type(d.Data[0]) != wire.TypeResponse
		})
		_, err := p.clientEnd.Dial(p.ctx, p.listener.URL(), wiresocket.DialConfig{V1Only: true})
		require.NoError(t, err)
		synctest.Wait()
		require.Len(t, responses, 2)
		assert.Equal(t, responses[0], responses[1])
		assert.Len(t, responses[0], wire.ResponseSize)
		assert.Equal(t, 1, p.listener.Stats().Conns)
	})
}

func TestASlowAuthorizeHoldsUpNobodyElse(t *testing.T) {
	slow, refused := newKey(t), newKey(t)
	var slowCalls atomic.Int32
	server := wiresocket.ServerConfig{Authorize: func(_ context.Context, key wiresocket.PublicKey) bool {
		if key == slow.Public() {
			slowCalls.Add(1)
			time.Sleep(3 * time.Second)
		}
		return key != refused.Public()
	}}
	synctest.Test(t, func(t *testing.T) {
		p := setup{link: lan, server: server}.listen(t)
		dial := func(key wiresocket.PrivateKey) (time.Duration, error) {
			start := time.Now()
			_, err := p.clientEnd.Dial(p.ctx, p.listener.URL(), wiresocket.DialConfig{Key: key})
			return time.Since(start), err
		}
		var wg sync.WaitGroup
		for range 20 {
			wg.Go(func() {
				_, err := dial(slow)
				assert.NoError(t, err)
			})
		}
		time.Sleep(time.Second)
		took, err := dial(newKey(t))
		require.NoError(t, err)
		assert.Equal(t, 2*time.Millisecond, took)
		wg.Wait()
		assert.EqualValues(t, 20, slowCalls.Load(), "a repeated init is not authorised twice")

		_, err = dial(refused)
		require.ErrorIs(t, err, wiresocket.ErrTimeout)
		assert.NotZero(t, p.listener.Stats().Refused.Unauthorized)
		assert.Equal(t, 21, p.listener.Stats().Conns)
	})
}

type fixedResolver []netip.Addr

func (r fixedResolver) LookupNetIP(context.Context, string, string) ([]netip.Addr, error) {
	return r, nil
}

func TestDialTriesEveryAddress(t *testing.T) {
	v4, v6 := netip.MustParseAddr("127.0.0.1"), netip.IPv6Loopback()
	for _, host := range []netip.Addr{v4, v6} {
		synctest.Test(t, func(t *testing.T) {
			network := simnet.New(1)
			open := func(addr netip.AddrPort) *wiresocket.Endpoint {
				socket, err := network.Listen(addr)
				require.NoError(t, err)
				e := wiresocket.NewEndpoint(socket)
				t.Cleanup(func() { assert.NoError(t, e.Close()) })
				return e
			}
			client, server := open(netip.AddrPortFrom(host, 1)), open(netip.AddrPortFrom(host, 9000))
			network.Connect(client.LocalAddr(), server.LocalAddr(), lan)
			ln, err := server.Listen(wiresocket.ServerConfig{})
			require.NoError(t, err)

			start := time.Now()
			url := fmt.Sprintf("wiresocket://%s@server.test:9000/", ln.PublicKey())
			conn, err := client.Dial(t.Context(), url, wiresocket.DialConfig{Resolver: fixedResolver{v6, v4}})
			require.NoError(t, err)
			assert.Equal(t, server.LocalAddr(), conn.RemoteAddr())
			assert.Less(t, time.Since(start), 200*time.Millisecond)
		})
	}
}

func TestAnImpossibleConfigNamesItsField(t *testing.T) {
	url := wiresocket.URL{Key: newKey(t).Public(), Host: "127.0.0.1", Port: 9}.String()
	var bad *wiresocket.ConfigError
	for field, cfg := range map[string]wiresocket.DialConfig{
		"MaxPacketSize":       {MaxPacketSize: 100},
		"SendRateLimitBPS":    {SendRateLimitBPS: -1},
		"KeepaliveInterval":   {KeepaliveInterval: time.Minute, SessionTimeout: time.Second},
		"MaxEventSize":        {MaxEventSize: 1 << 20, MaxConnBuffer: 1 << 20},
		"MaxIncompleteFrames": {MaxIncompleteFrames: -1},
		"DialTimeout":         {DialTimeout: -1},
		"AES":                 {AES: true, V1Only: true},
		"Cipher":              {Cipher: wiresocket.CipherAES256GCM, V1Only: true},
	} {
		_, err := wiresocket.Dial(t.Context(), url, cfg)
		require.ErrorAs(t, err, &bad, field)
		assert.Equal(t, field, bad.Field)
	}
	for field, cfg := range map[string]wiresocket.ServerConfig{
		"MaxPacketSize":  {MaxPacketSize: 70_000},
		"MaxConns":       {MaxConns: -1},
		"ResumePeriod":   {ResumePeriod: -1},
		"RekeyAfterTime": {RekeyAfterTime: 1},
	} {
		_, err := wiresocket.Listen("127.0.0.1:0", cfg)
		require.ErrorAs(t, err, &bad, field)
		assert.Contains(t, err.Error(), field)
	}
}
