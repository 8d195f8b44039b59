package live

import (
	"math"
	"slices"

	"github.com/wiresocket-go/stack/wire"
)

// highChannels leaves no channel unused, so with a client it follows all checks that need one.
func highChannels(r *harness) {
	const lowest, burst = 10, 32
	s := r.connect()
	for first := max(lowest, int(s.unused)); first <= math.MaxUint8; first += burst {
		events := r.events(min(burst, math.MaxUint8+1-first))
		for i := range events {
			s.stream(uint8(first+i), events[i:i+1])
		}
		for i, e := range events {
			s.expect("one event", uint8(first+i), e)
		}
	}
}

// closeChannel shows that a channel was evicted by using it again from sequence number 1.
// That is advice, since §10.1 does not say that a channel can be opened again.
func closeChannel(r *harness) {
	s := r.connect()
	channel := s.reliable()
	s.echo("before the close", channel, r.event(16))
	r.pause(settleTime)
	s.send(s.data(wire.Frame{Channel: channel}, wire.Event{Type: wire.CloseEvent}))
	r.pause(quietPeriod)
	delete(s.inbox, channel) // the peer may answer with a close of its own
	s.echo("on another channel", 1, r.event(16))
	s.reliableStates = slices.DeleteFunc(s.reliableStates, func(l *reliableState) bool { return l.channel == channel })
	s.echo("on a channel that was closed and opened again", channel, r.event(16))
}
