package live

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wire"
)

// firstReliable is the lowest channel on which an echo is sequenced.
const firstReliable = 5

// A session is our end of a v1 session. Left alone it behaves well; a check makes it
// misbehave through its fields, and by sending packets of its own making.
type session struct {
	harness           *harness
	port              *port // the port that we send from
	index, peerIndex  uint32
	keys              *transport.Session
	fragments         transport.Reassembler
	frameID           uint32
	reliableStates    []*reliableState
	oldest, unused    uint8 // the current check uses the reliable channels from oldest up to unused
	confirmed, closed bool  // the peer has sent an authentic packet, and a Disconnect

	withholdAcks bool
	loss         *rand.Rand             // if set, drops a tenth of the packets each way
	inbox        map[uint8][]wire.Event // delivered, and not yet expected
	frames       []arrival
	keepalives   int // how many have come
}

// An arrival is a frame as it came, before any ordering.
type arrival struct {
	wire.Frame
	at     *port
	events []wire.Event
	when   time.Time
}

func (r *harness) newSession(p *port, index uint32, keys handshake.Result) *session {
	s := &session{harness: r, port: p, index: index, peerIndex: keys.RemoteIndex, unused: firstReliable}
	s.keys = r.sessionFor(transport.Config{SendKey: keys.SendKey, RecvKey: keys.RecvKey, LocalIndex: index, RemoteIndex: keys.RemoteIndex})
	s.reset()
	r.sessions = append(r.sessions, s)
	p.sessions = append(p.sessions, s)
	return s
}

// reset readies the session for another check. The channels of earlier ones are still
// acknowledged, but what comes on them no longer counts.
func (s *session) reset() {
	s.withholdAcks = false
	s.loss = nil
	s.inbox = map[uint8][]wire.Event{}
	s.frames = nil
	s.oldest = s.unused
	for _, l := range s.reliableStates {
		l.queue = nil
		l.flight = nil
		l.withholdAcks = false
	}
}

// reliable returns a reliable channel that has not been used.
func (s *session) reliable() uint8 {
	s.unused++
	return s.unused - 1
}

func (s *session) reliableState(channel uint8) *reliableState {
	i := slices.IndexFunc(s.reliableStates, func(l *reliableState) bool { return l.channel == channel })
	if i < 0 {
		i = len(s.reliableStates)
		s.reliableStates = append(s.reliableStates, newReliableState(channel))
	}
	return s.reliableStates[i]
}

// otherPort opens a second socket, on which the session also receives.
func (s *session) otherPort() *port {
	p := s.harness.newPort()
	p.sessions = []*session{s}
	return p
}

func (s *session) seal(typ wire.Type, plaintext []byte) []byte {
	packet := make([]byte, wire.HeaderSize+len(plaintext)+wire.TagSize)
	copy(packet[wire.HeaderSize:], plaintext)
	return must(s.keys.Seal(packet, typ, len(plaintext)))
}

// data seals a frame that fits one packet.
func (s *session) data(f wire.Frame, events ...wire.Event) []byte {
	return s.seal(wire.TypeData, f.Append(nil, events...))
}

// fragment seals a frame that is too large for one packet (§9).
func (s *session) fragment(f wire.Frame, events ...wire.Event) (packets [][]byte) {
	frame, cutter := f.Append(nil, events...), transport.NewFragmenter(0)
	s.frameID++
	for i := range cutter.Count(len(frame)) {
		packets = append(packets, s.seal(wire.TypeFragment, cutter.Append(nil, s.frameID, frame, i)))
	}
	return packets
}

func (s *session) loses() bool { return s.loss != nil && s.loss.IntN(10) == 0 }

func (s *session) send(packet []byte) {
	if !s.loses() {
		s.harness.send(s.port, packet)
	}
}

func (s *session) flush() {
	for _, l := range s.reliableStates {
		for _, f := range l.due() {
			s.send(s.data(wire.Frame{Channel: l.channel, Seq: f.seq}, f.events...))
		}
		if l.ackDue && !s.withholdAcks {
			s.send(s.data(l.ack()))
		}
	}
}

// sendAcks sends the ACKs that are due, although the session withholds them.
func (s *session) sendAcks() {
	for _, l := range s.reliableStates {
		if l.ackDue && !l.withholdAcks {
			s.send(s.data(l.ack()))
		}
	}
}

func (s *session) receive(at *port, packet []byte) {
	if s.loses() {
		return
	}
	what := describe(packet)
	p, err := s.keys.Open(packet)
	if errors.Is(err, transport.ErrReplayed) { // a network may duplicate
		return
	}
	need(err == nil, "the peer sent %s: %v", what, err)
	s.confirmed = true
	switch p.Type {
	case wire.TypeDisconnect:
		s.closed = true
	case wire.TypeKeepalive:
		s.keepalives++
	case wire.TypeData:
		s.receiveFrame(at, p.Plaintext)
	case wire.TypeFragment:
		frame, err := s.fragments.Add(0, p.Plaintext) // none need expire, since a run draws few
		need(err == nil || errors.Is(err, transport.ErrDuplicate), "the peer sent a bad fragment: %v", err)
		if frame != nil {
			s.receiveFrame(at, bytes.Clone(frame))
		}
	}
}

func (s *session) receiveFrame(at *port, plaintext []byte) {
	f, err := wire.ParseFrame(plaintext)
	need(err == nil, "the peer sent a bad frame: %v", err)
	events := slices.Collect(f.Events())
	s.frames = append(s.frames, arrival{f, at, events, time.Now()})
	l := s.reliableState(f.Channel)
	l.acknowledged(&f)
	if f.Seq != 0 {
		events = l.receive(f.Seq, events)
	}
	if len(events) == 0 || firstReliable <= f.Channel && f.Channel < s.oldest {
		return
	}
	need(f.Seq != 0 || f.Channel < firstReliable || events[0].Type == wire.CloseEvent, "an echo on channel %d is not sequenced", f.Channel)
	s.inbox[f.Channel] = append(s.inbox[f.Channel], events...)
}
