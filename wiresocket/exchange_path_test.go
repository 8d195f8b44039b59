package wiresocket_test

import (
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket"
)

// A pathFault is given a copy of the nth datagram, from 0, and forwards what it likes.
type pathFault func(n int, b []byte, forward func([]byte))

// relay opens a host that passes datagrams between one client and the listener, and returns its URL.
func (p *pair) relay(fault pathFault) string {
	socket, err := p.net.Listen(netip.MustParseAddrPort("192.0.2.88:0"))
	require.NoError(p.t, err)
	p.t.Cleanup(func() { _ = socket.Close() })
	p.net.Connect(socket.LocalAddr(), netip.AddrPort{}, lan)
	var client netip.AddrPort
	n := 0
	go func() {
		_ = socket.Serve(func(msgs []batchio.Message) {
			for _, m := range msgs {
				to := client
				if m.Addr != p.listener.Addr() {
					client, to = m.Addr, p.listener.Addr()
				}
				fault(n, slices.Clone(m.Data), func(b []byte) { _ = socket.WriteBatch([]batchio.Message{{Data: b, Addr: to}}) })
				n++
			}
		})
	}()
	return p.urlAt(socket.LocalAddr())
}

// expectExchangeDespite connects two ends that only prefer the exchange, and requires that they have had it.
func expectExchangeDespite(t *testing.T, client, server wiresocket.PrivateKey, psk wiresocket.PresharedKey, fault pathFault) {
	var calls atomic.Int32
	serving(t, wiresocket.ServerConfig{Key: server, PresharedKey: psk, PostQuantum: pqPreferred, Admit: countedAdmit(&calls)}, func(t *testing.T, p *pair) {
		var err error
		p.client, err = p.clientEnd.Dial(p.ctx, p.relay(fault), wiresocket.DialConfig{Key: client, PresharedKey: psk, PostQuantum: pqPreferred, Hello: []byte("yes")})
		require.NoError(t, err)
		p.server, err = p.listener.Accept(p.ctx)
		require.NoError(t, err)
		time.Sleep(2 * time.Second) // for the copies that are held back
		p.transfer(3, 100)
		assert.True(t, p.client.Stats().PostQuantum)
		assert.True(t, p.server.Stats().PostQuantum)
		assert.EqualValues(t, 1, calls.Load())
	})
}

func TestNoFaultAtAnyStepTalksAnEndOutOfTheExchange(t *testing.T) {
	// The handshake takes two datagrams and each share three. The attach, the hello and the answers follow.
	const steps = 12
	client, server, psk := newKey(t), newKey(t), newPSK(t)
	for name, fault := range map[string]func(b []byte, forward func([]byte)){
		"stripped": func([]byte, func([]byte)) {},
		"repeated": func(b []byte, forward func([]byte)) {
			forward(b)
			forward(b)
			time.AfterFunc(time.Second, func() { forward(b) })
		},
		"behind its flight": func(b []byte, forward func([]byte)) { time.AfterFunc(time.Microsecond, func() { forward(b) }) },
		"behind its repeat": func(b []byte, forward func([]byte)) { time.AfterFunc(time.Second, func() { forward(b) }) },
	} {
		t.Run(name, func(t *testing.T) {
			for step := range steps {
				var reached atomic.Bool
				expectExchangeDespite(t, client, server, psk, func(n int, b []byte, forward func([]byte)) {
					if n != step {
						forward(b)
						return
					}
					reached.Store(true)
					fault(b, forward)
				})
				require.True(t, reached.Load(), "step %d", step)
			}
		})
	}
}

func TestNoChangeToTheHandshakeTalksAnEndOutOfTheExchange(t *testing.T) {
	client, server := newKey(t), newKey(t)
	flip := func(offset int, bits byte) func([]byte) []byte {
		return func(body []byte) []byte {
			body[offset] ^= bits
			return body
		}
	}
	// Each change is to the bytes before the MACs, which anyone who knows the public keys can make again.
	for name, c := range map[string]struct {
		typ      wire.Type
		receiver wiresocket.PublicKey
		change   func(body []byte) []byte
	}{
		"the mark":       {wire.TypeInit, server.Public(), flip(39, 0x80)},
		"the flag":       {wire.TypeInit, server.Public(), flip(wire.InitMAC1Offset-wire.TagSize-1, wire.OfferPostQuantum)},
		"the parameters": {wire.TypeResponse, client.Public(), func(body []byte) []byte { return slices.Delete(body, 44, len(body)-wire.TagSize) }},
	} {
		t.Run(name, func(t *testing.T) {
			var changed atomic.Int32
			expectExchangeDespite(t, client, server, wiresocket.PresharedKey{}, func(_ int, b []byte, forward func([]byte)) {
				if wire.Type(b[0]) != c.typ {
					forward(b)
					return
				}
				body := c.change(slices.Clone(b[:len(b)-2*wire.MACSize]))
				mac := crypto.MAC1(c.receiver, body)
				forward(slices.Concat(body, mac[:], make([]byte, wire.MACSize)))
				if changed.Add(1) > 3 { // until then, only the changed one arrives
					forward(b)
				}
			})
			assert.Greater(t, changed.Load(), int32(3))
		})
	}
}
