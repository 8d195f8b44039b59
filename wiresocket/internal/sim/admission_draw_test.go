//go:build !race

package sim

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket/internal/core"
)

// This file draws a run's keys, its hellos and decisions, and the client that fills its server.

const admitTimeout = 30 * time.Second

var occupantAddr = netip.MustParseAddrPort("192.0.2.3:1000")

// drawServerKeys sets what the server requires of its clients.
func (r *run) drawServerKeys(s *core.Settings) {
	r.dialled = s.Key.Public()
	if r.shape.OldKeys {
		s.OldKeys = []crypto.PrivateKey{r.newKey(), r.newKey()}
		r.dialled = s.OldKeys[r.rand.IntN(2)].Public()
	}
	if r.shape.PresharedKey {
		s.PresharedKey = r.newPresharedKey()
	}
	if r.shape.Admission {
		s.AdmitTimeout = admitTimeout
	}
	r.drawPostQuantum("server", s)
}

// drawClientKeys sets what the client offers, which is not always enough.
func (r *run) drawClientKeys(s, server *core.Settings) {
	s.PresharedKey = server.PresharedKey
	if r.mismatched() {
		s.PresharedKey = [2]crypto.PresharedKey{{}, r.newPresharedKey()}[r.rand.IntN(2)]
	}
	r.drawPostQuantum("client", s)
	if r.mismatched() || !compatible(s, server) {
		s.DialTimeout = 20 * time.Second // each init costs real time
	}
}

// mismatched reports whether the pre-shared keys of the two ends differ.
func (r *run) mismatched() bool { return r.shape.PresharedKey && r.shape.WrongSecret }

func (r *run) drawPostQuantum(who string, s *core.Settings) {
	if r.shape.PostQuantum && r.chance(0.9) {
		s.PostQuantum = core.PostQuantumPreferred + core.PostQuantum(r.rand.IntN(2))
	}
	s.RequireExtended = !s.PresharedKey.IsZero() || s.PostQuantum == core.PostQuantumRequired
	s.V1Only = s.V1Only && !s.RequireExtended
	r.note("%s: post-quantum %d, v1 %v", who, s.PostQuantum, s.V1Only)
}

func (w *world) newPresharedKey() crypto.PresharedKey {
	key, _ := crypto.GeneratePresharedKey(w.bytes) // a ChaCha8 does not fail
	return key
}

// drawHellos gives the client one hello, or a source of them that is slow and may fail.
func (r *run) drawHellos(c *conn) {
	if !r.shape.Admission {
		return
	}
	if r.chance(0.5) {
		c.host.cfg.Hello = r.drawHello()
		return
	}
	r.tickets = map[string]int{}
	c.SetHelloSource(func(done func(time.Duration, []byte, error)) {
		hello, fails := r.drawHello(), r.chance(0.1)
		r.fault(r.now+r.moment(), fmt.Sprintf("GetHello returns (fails: %v)", fails), func() {
			if fails {
				r.noTicket = true
				done(r.now, nil, errNoTicket)
			} else {
				r.tickets[string(hello)]++
				done(r.now, hello, nil)
			}
			c.Run(r.now)
		})
	})
}

func (r *run) drawHello() []byte {
	sizes := [...]int{0, wire.MaxHelloSize, spread(r, 1, wire.MaxHelloSize), r.rand.IntN(wire.MaxHelloSize)}
	hello := make([]byte, sizes[r.rand.IntN(len(sizes))])
	_, _ = r.bytes.Read(hello) // it does not fail
	r.note("a hello of %d bytes", len(hello))
	return hello
}

// drawDecisionTime returns how long Admit takes, which may be too long.
func (r *run) drawDecisionTime() time.Duration {
	if r.chance(0.1) {
		r.undecided = true
		return admitTimeout + r.moment()
	}
	return r.moment()
}

// drawOccupant has another client take the server's only place for a while. Its path is short,
// so it is mostly the first to arrive.
func (r *run) drawOccupant() {
	cfg := r.settings()
	cfg.PresharedKey = r.server.cfg.PresharedKey
	cfg.PostQuantum = r.server.cfg.PostQuantum
	r.net.Connect(occupantAddr, serverAddr, simnet.Link{Delay: spread(r, ms/100, 10*ms)})
	c := r.newHost(occupantAddr, cfg).dial(r.server)
	r.fault(spread(r, 10*ms, time.Minute), "the occupant leaves", func() {
		c.Close(r.now, core.Reason{}, true)
		c.Run(r.now)
	})
}
