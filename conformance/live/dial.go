package live

import (
	"context"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/wire"
)

// initWait is how long to wait for the answer to an init.
const initWait = time.Second

func newServerHarness(ctx context.Context, listen func() (batchio.Conn, error), server Server, cfg Config) *harness {
	r := newHarness(ctx, cfg)
	r.listen = listen
	r.serverKey = server.Key
	r.peer = netip.AddrPortFrom(server.Addr.Addr().Unmap(), server.Addr.Port())
	return r
}

func (r *harness) newPort() *port { return r.serve(must(r.listen())) }

// An attempt is one handshake with a server.
type attempt struct {
	*handshake.Initiator
	harness  *harness
	key      crypto.PublicKey
	index    uint32
	port     *port
	response []byte
}

// newAttempt makes an init. If mark is true, it sets the top bit of the ephemeral key.
func (r *harness) newAttempt(clock time.Time, mark bool) *attempt {
	key, index := r.staticKey(), rand.Uint32()
	if mark {
		clock = clock.Truncate(time.Second) // the extended profile reads the nanoseconds as flags
	}
	cfg := handshake.InitiatorConfig{Key: key, Peer: r.serverKey, Index: index, Timestamp: crypto.NewTimestamp(clock), Mark: mark}
	return &attempt{Initiator: must(handshake.NewInitiator(cfg)), harness: r, key: key.Public(), index: index}
}

func (r *harness) newInit() []byte { return r.newAttempt(time.Now(), false).Init() }

// exchange sends an init and returns the answer. After a cookie reply, it sends the init
// again with MAC2.
func (r *harness) exchange(p *port, init []byte) (answer []byte, ok bool) {
	r.send(p, init)
	answer, ok = r.take(p, initWait)
	// MAC2 covers MAC1 by §6.3, and does not by §2.5. A server may follow either.
	for _, covered := range []int{wire.InitMAC2Offset, wire.InitMAC1Offset} {
		if !is(wire.TypeCookieReply, answer) {
			break
		}
		cookie, err := handshake.OpenCookieReply(init, answer)
		need(err == nil, "the cookie reply does not open (§6.2)")
		mac2 := crypto.MAC2(cookie, init[:covered])
		r.send(p, slices.Concat(init[:wire.InitMAC2Offset], mac2[:]))
		answer, ok = r.take(p, initWait)
	}
	return answer, ok
}

// dial sends new inits until one is answered, and returns that attempt.
func (r *harness) dial(mark bool) *attempt {
	limit := min(replyTimeout, r.cfg.Timeout)
	if !r.hasPeer {
		limit = r.cfg.Timeout
	}
	for end := time.Now().Add(limit); ; {
		a := r.newAttempt(time.Now(), mark)
		a.port = r.newPort()
		if answer, ok := r.exchange(a.port, a.Init()); ok {
			need(!is(wire.TypeCookieReply, answer), "an init with a valid MAC2 drew another cookie (§6.3)")
			a.response = answer
			r.hasPeer = true
			return a
		}
		if !r.hasPeer { // otherwise a long timeout would accumulate sockets
			_ = a.port.conn.Close()
		}
		need(r.hasPeer || time.Now().Before(end), "no answer in %v; likely causes: wrong address or a firewall, "+
			"wrong server key, our key not allowed, or a clock more than 180 s off", limit)
		need(time.Now().Before(end), "no answer to a valid init in %v", limit)
	}
}

// open finishes the handshake as v1.
func (a *attempt) open() *session {
	need(is(wire.TypeResponse, a.response) && len(a.response) == wire.ResponseSize, "an init drew %s, want a response of 92", describe(a.response))
	keys, err := a.ConsumeResponse(a.response)
	need(err == nil, "the response is refused: %v", err)
	return a.harness.newSession(a.port, a.index, keys)
}
