package live

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"github.com/wiresocket-go/stack/wire"
)

func responseFormat(r *harness) {
	a := r.dial(false)
	a.open()
	need(isZero(reserved(a.response)), "the response's reserved bytes are not zero")
	need(bytes.Equal(a.response, withMAC1(a.response, a.key)), "the response's MAC1 is wrong")
	need(isZero(a.response[wire.ResponseSize-wire.MACSize:]), "the response's MAC2 is not zero")
}

// A probe is a datagram to which a server should send little or nothing in reply.
type probe struct {
	name   string
	packet []byte
}

// sendProbes sends each probe from a port of its own, and waits for the answers.
func (r *harness) sendProbes(probes []probe, wait time.Duration) []*port {
	ports := make([]*port, len(probes))
	for i, b := range probes {
		ports[i] = r.newPort()
		r.send(ports[i], b.packet)
	}
	r.pause(wait)
	return ports
}

func badMAC1(r *harness) {
	probes := []probe{
		{"an init with one bit of MAC1 changed", flipped(r.newInit(), wire.InitMAC2Offset-1)},
		{"an init whose MAC1 is zero", append(r.newInit()[:wire.InitMAC1Offset], make([]byte, 2*wire.MACSize)...)},
	}
	for i, p := range r.sendProbes(probes, initWait) {
		answer, ok := r.take(p, 0)
		need(!ok, "%s drew %s", probes[i].name, describe(answer))
	}
	r.connect() // shows that the silence did not come from a dead server
}

func staleTimestamp(r *harness) {
	var probes []probe
	for _, skew := range []time.Duration{-190 * time.Second, 190 * time.Second, -24 * time.Hour} {
		probes = append(probes, probe{fmt.Sprintf("a timestamp that is off by %v", skew), r.newAttempt(time.Now().Add(skew), false).Init()})
	}
	r.expectNoResponse(probes, initWait)
}

// expectNoResponse sends inits that a server must refuse, and then shows that it is alive.
func (r *harness) expectNoResponse(probes []probe, wait time.Duration) {
	for i, p := range r.sendProbes(probes, wait) {
		answer, ok := r.take(p, 0)
		if is(wire.TypeCookieReply, answer) { // a server under load has not read the init yet
			answer, ok = r.exchange(p, probes[i].packet)
		}
		need(!ok, "%s drew %s", probes[i].name, describe(answer))
	}
	r.connect()
}

// topBitEphemeral checks that the server ignores the top bit of the ephemeral key (RFC 7748
// §5). That bit is also how a client offers the extended profile, whose response is longer.
func topBitEphemeral(r *harness) {
	a := r.dial(true)
	if len(a.response) <= wire.ResponseSize {
		a.open().echo("the first echo", 0, r.event(16))
		r.note = "answered as v1"
		return
	}
	_, err := a.ConsumeResponse(a.response)
	need(err == nil, "the init drew %s: %v", describe(a.response), err)
	r.note = fmt.Sprintf("answered with an extended response of %d bytes", len(a.response))
}

func initRepeat(r *harness) {
	a := r.dial(false)
	s := a.open()
	again, ok := r.exchange(a.port, a.Init())
	need(ok, "a repeated init drew nothing, so one lost response stalls a client")
	need(bytes.Equal(again, a.response), "a repeated init drew %s, and not the first response", describe(again))
	s.echo("after the repeat", 0, r.event(16))
}

func initReplay(r *harness) {
	a := r.dial(false)
	s := a.open()
	for _, when := range []string{"before the session's first packet", "while the session is in use"} {
		answer, ok := r.exchange(r.newPort(), a.Init())
		need(!ok || is(wire.TypeCookieReply, answer) || bytes.Equal(answer, a.response), "an init replayed %s opened a second session", when)
		s.echo("after an init replayed "+when, 0, r.event(16))
	}
}

func amplification(r *harness) {
	s, init := r.connect(), r.newInit()
	sealed := func(typ wire.Type, index uint32, n int) []byte {
		return forge(wire.Header{Type: typ, Receiver: index, Counter: 1000}, r.noise(n))
	}
	probes := []probe{
		{"an init that is never followed up", r.newInit()},
		{"such an init with the top bit set", r.newAttempt(time.Now(), true).Init()},
		{"an init with a wrong MAC1", flipped(init, wire.InitMAC1Offset)},
		{"noise under a valid MAC1", withMAC1(slices.Concat(init[:8], r.noise(wire.InitSize-8)), r.serverKey)},
		{"an init's first byte", init[:1]},
		{"an init cut short", init[:40]},
		{"a header alone", sealed(wire.TypeData, s.peerIndex, 0)},
		{"forged data", sealed(wire.TypeData, s.peerIndex, 17)},
		{"a forged keepalive", sealed(wire.TypeKeepalive, s.peerIndex, 16)},
		{"a forged fragment", sealed(wire.TypeFragment, s.peerIndex, 25)},
		{"data for no session", sealed(wire.TypeData, ^s.peerIndex, 17)},
		{"half a header for no session", sealed(wire.TypeData, ^s.peerIndex, 0)[:8]},
	}
	for i, p := range r.sendProbes(probes, 3*quietPeriod) {
		need(p.bytes <= len(probes[i].packet), "%s, of %d bytes, drew %d", probes[i].name, len(probes[i].packet), p.bytes)
	}
	s.echo("after the forgeries", 0, r.event(16))
}
