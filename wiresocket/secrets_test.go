package wiresocket_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wiresocket"
)

const (
	pqOff       = wiresocket.PostQuantumOff
	pqPreferred = wiresocket.PostQuantumPreferred
	pqRequired  = wiresocket.PostQuantumRequired
)

func newPSK(t testing.TB) wiresocket.PresharedKey {
	key, err := wiresocket.GeneratePresharedKey()
	require.NoError(t, err)
	return key
}

func TestAPresharedKeyIsNeededAtBothEnds(t *testing.T) {
	psk := newPSK(t)
	serving(t, wiresocket.ServerConfig{PresharedKey: psk, Admit: admitByHello}, func(t *testing.T, p *pair) {
		for want, cfg := range map[string]wiresocket.DialConfig{
			"failed to open": {PresharedKey: newPSK(t)}, "at one end only": {}, "no answer": {V1Only: true},
		} {
			_, err := p.dialWith(cfg)
			require.ErrorIs(t, err, wiresocket.ErrTimeout)
			require.ErrorContains(t, err, want)
		}
		assert.Zero(t, p.listener.Stats().Refused.NotAdmitted, "nothing has reached Admit")
		p.expectNoConnection()
		p.dialAndAccept(wiresocket.DialConfig{PresharedKey: psk, Hello: []byte("yes")})
		p.transfer(10, 100)
	})
}

func TestThePostQuantumModesMeet(t *testing.T) {
	const rtt = 100 * time.Millisecond
	for client := range pqRequired + 1 {
		for server := range pqRequired + 1 {
			synctest.Test(t, func(t *testing.T) {
				p := setup{link: simnet.Link{Delay: rtt / 2}, server: wiresocket.ServerConfig{PostQuantum: server}}.listen(t)
				var err error
				took := elapsed(func() { p.client, err = p.dialWith(wiresocket.DialConfig{PostQuantum: client}) })
				want := min(client, server) != pqOff
				assert.Equal(t, map[bool]time.Duration{false: rtt, true: 2 * rtt}[want], took)
				if !want && max(client, server) == pqRequired {
					require.ErrorIs(t, err, errors.ErrUnsupported)
					p.expectNoConnection()
					return
				}
				require.NoError(t, err)
				p.server, err = p.listener.Accept(p.ctx)
				require.NoError(t, err)
				p.transfer(10, 100)
				assert.Equal(t, want, p.client.Stats().PostQuantum)
				assert.Equal(t, want, p.server.Stats().PostQuantum)
				assert.Equal(t, rtt, p.server.Stats().MinRTT)
			})
		}
	}
}

func TestWhatNeedsTheProfileRefusesPlainV1(t *testing.T) {
	for _, s := range []setup{
		{client: wiresocket.DialConfig{RequireExtended: true}, server: wiresocket.ServerConfig{V1Only: true}},
		{client: wiresocket.DialConfig{PostQuantum: pqRequired}, server: wiresocket.ServerConfig{V1Only: true}},
		{client: wiresocket.DialConfig{Cipher: forceAES}, server: wiresocket.ServerConfig{V1Only: true}},
		{client: wiresocket.DialConfig{V1Only: true}, server: wiresocket.ServerConfig{Cipher: forceAES}},
		{client: wiresocket.DialConfig{V1Only: true}, server: wiresocket.ServerConfig{RequireExtended: true}},
		{client: wiresocket.DialConfig{V1Only: true}, server: wiresocket.ServerConfig{PostQuantum: pqRequired}},
	} {
		synctest.Test(t, func(t *testing.T) {
			p := s.listen(t)
			_, err := p.dialWith(s.client)
			if s.server.V1Only {
				require.ErrorIs(t, err, errors.ErrUnsupported)
			} else {
				require.ErrorIs(t, err, wiresocket.ErrTimeout)
				assert.Positive(t, p.listener.Stats().Refused.TooWeak)
			}
		})
	}
}

func TestAllOptionsTogetherOnABadPath(t *testing.T) {
	psk := newPSK(t)
	for _, size := range []int{0, 200} {
		setup{
			link:   simnet.Link{Delay: 20 * time.Millisecond, Jitter: 10 * time.Millisecond, Loss: 0.15, Duplicate: 0.2, MTU: 600},
			client: wiresocket.DialConfig{PresharedKey: psk, PostQuantum: pqRequired, AES: true, Hello: []byte("yes"), RekeyAfterTime: time.Second},
			server: wiresocket.ServerConfig{PresharedKey: psk, PostQuantum: pqRequired, AES: true, Admit: admitByHello, MaxPacketSize: size},
		}.run(t, func(t *testing.T, p *pair) {
			// How long a rekey takes depends on which packets are lost.
			for start := time.Now(); p.server.Stats().Rekeys == 0; {
				require.Less(t, time.Since(start), 2*time.Minute, "no rekey")
				p.transfer(300, 1000)
			}
		})
	}
}

func TestAPostQuantumRekeyDoesNotPauseTheData(t *testing.T) {
	setup{
		link:   simnet.Link{Delay: 50 * time.Millisecond},
		client: wiresocket.DialConfig{PostQuantum: pqPreferred, RekeyAfterTime: time.Second},
		server: wiresocket.ServerConfig{PostQuantum: pqPreferred},
	}.run(t, func(t *testing.T, p *pair) {
		start, ch := time.Now(), p.client.Channel(1)
		go func() {
			for n := range 500 {
				assert.NoError(t, ch.TrySend(numberedEvent(100, n)))
				time.Sleep(10 * time.Millisecond)
			}
		}()
		for n := range 500 {
			_, err := p.server.Recv(p.ctx)
			require.NoError(t, err)
			require.Equal(t, time.Duration(n+5)*10*time.Millisecond, time.Since(start))
		}
		assert.GreaterOrEqual(t, p.server.Stats().Rekeys, uint64(3))
		time.Sleep(time.Second)
	})
}

func TestAConnectionThatHadThePostQuantumExchangeKeepsIt(t *testing.T) {
	server := wiresocket.ServerConfig{Key: newKey(t), PostQuantum: pqPreferred}
	setup{link: nearby, client: wiresocket.DialConfig{PostQuantum: pqPreferred, Persistent: true}, server: server}.run(t, func(t *testing.T, p *pair) {
		server.PostQuantum = pqOff
		p.restart(server)
		<-p.client.Done()
		require.ErrorIs(t, p.client.Err(), errors.ErrUnsupported)
		p.expectNoConnection()
	})
}

func TestAClientThatMovesDuringTheExchangeProvesItsAddress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := setup{link: simnet.Link{Delay: 50 * time.Millisecond}, server: wiresocket.ServerConfig{PostQuantum: pqRequired}}.listen(t)
		time.AfterFunc(120*time.Millisecond, func() { p.moveClient(9, 999) })
		assert.Less(t, elapsed(func() { p.dialAndAccept(wiresocket.DialConfig{PostQuantum: pqRequired}) }), time.Second)
		p.transfer(100, 1000)
		assert.EqualValues(t, 1, p.listener.Stats().Handshakes)
	})
}

func TestNewSecretsAreNeverPrinted(t *testing.T) {
	psk, old := newPSK(t), newKey(t)
	configs := []any{wiresocket.DialConfig{PresharedKey: psk}, &wiresocket.ServerConfig{PresharedKey: psk, OldKeys: []wiresocket.PrivateKey{old}}}
	key := psk.Key()
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%x", "%d"} {
		text := fmt.Sprintf(verb, configs)
		for _, secret := range []string{psk.Reveal(), old.Reveal(), fmt.Sprintf("%x", key[:8]), fmt.Sprintf("%d", key[:8])[1:16]} {
			assert.NotContains(t, text, secret)
		}
	}
}

func TestAPresharedKeysFileIsAKeyFile(t *testing.T) {
	psk, path := newPSK(t), filepath.Join(t.TempDir(), "psk")
	require.NoError(t, os.WriteFile(path, []byte("# ours\r\n"+psk.Reveal()+"\r\n"), 0o600))
	read, err := wiresocket.ReadPresharedKeyFile(path)
	require.NoError(t, err)
	assert.Equal(t, psk.Key(), read.Key())
}
