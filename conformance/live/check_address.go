package live

import (
	"slices"

	"github.com/wiresocket-go/stack/wire"
)

func replayNoRedirect(r *rig) {
	s, e := r.connect(), r.event(16)
	channel, thief := s.reliable(), s.otherPort()
	s.withholdAcks = true // the server's resends then show where it thinks we are
	packet := s.data(wire.Frame{Channel: channel, Seq: 1}, e)
	s.send(packet)
	s.expect("the original", channel, e)
	r.send(thief, packet)
	r.send(thief, forge(wire.Header{Type: wire.TypeData, Receiver: s.peerIndex, Counter: 1 << 20}, packet[wire.HeaderSize:]))
	r.pause(settle)
	resent := s.resends(channel, 1)
	need(thief.bytes == 0, "a replay and a forgery from another port drew %d bytes to it", thief.bytes)
	need(resent, "the server does not retransmit, so nothing shows where it sends")
}

func roaming(r *rig) {
	s := r.connect()
	s.port = s.otherPort()
	followed := func() bool {
		return slices.ContainsFunc(s.frames, func(f arrival) bool { return f.at == s.port && len(f.events) > 0 })
	}
	for range 3 {
		s.send(s.data(wire.Frame{Channel: 1}, r.event(16)))
		if r.await(quiet, followed) {
			return
		}
	}
	need(false, "of three events from a new port, none was echoed to it")
}
