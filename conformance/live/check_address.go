package live

import (
	"slices"

	"github.com/wiresocket-go/stack/wire"
)

func replayNoRedirect(r *harness) {
	s, e := r.connect(), r.event(16)
	channel, attacker := s.reliable(), s.otherPort()
	s.withholdAcks = true // the server's retransmissions then show which address it uses
	packet := s.data(wire.Frame{Channel: channel, Seq: 1}, e)
	s.send(packet)
	s.expect("the original", channel, e)
	r.send(attacker, packet)
	r.send(attacker, forge(wire.Header{Type: wire.TypeData, Receiver: s.peerIndex, Counter: 1 << 20}, packet[wire.HeaderSize:]))
	r.pause(settleTime)
	resent := s.resends(channel, 1)
	need(attacker.bytes == 0, "a replay and a forgery from another port drew %d bytes to it", attacker.bytes)
	need(resent, "the server does not retransmit, so nothing shows where it sends")
}

func roaming(r *harness) {
	s := r.connect()
	s.port = s.otherPort()
	followed := func() bool {
		return slices.ContainsFunc(s.frames, func(f arrival) bool { return f.at == s.port && len(f.events) > 0 })
	}
	for range 3 {
		s.send(s.data(wire.Frame{Channel: 1}, r.event(16)))
		if r.await(quietPeriod, followed) {
			return
		}
	}
	need(false, "of three events from a new port, none was echoed to it")
}
