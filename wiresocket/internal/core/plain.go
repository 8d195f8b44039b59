package core

import (
	"time"

	"github.com/wiresocket-go/stack/channel/plain"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

const (
	// disconnectSlots slows a server's closes to 2,500 a second, or 4 Mbit/s. Nothing
	// answers a Disconnect, so the pacer cannot learn that they are lost.
	disconnectSlots = 10

	// pingSize is the size of a packet that holds a frame without events.
	pingSize = overhead + 7
	// pingReserve is the part of its amplification limit that a server keeps for pings.
	pingReserve = 3 * (overhead + 3)
)

// plainProfile speaks Wiresocket v1. A connection has one session, and ends with it.
type plainProfile struct {
	conn   *Conn
	frames *plain.Source
	client *plainClient // on a client

	pinged bool // the client has been asked for its first packet

	// What a server that waits for memory has to know.
	waiting      bool
	frameSeen    bool
	frameChannel uint8 // of the last fragmented frame to begin
}

func newPlainProfile(c *Conn) profile { return &plainProfile{conn: c} }

// beginSession opens the connection at once, on a server too: the client may be waiting
// for the server to speak first.
func (p *plainProfile) beginSession(now time.Duration, t *terms) {
	c := p.conn
	if c.client != nil {
		p.start(now)
		p.client = newPlainClient(now, p)
		return
	}
	s := c.member.server
	c.member.closeSlots = disconnectSlots
	c.member.response.repeatable = true
	if d := t.decision; d != nil && d.Err != nil {
		reason, err := d.close()
		c.beginClosing(now, err, reason) // a Disconnect follows the response
		return
	} else if d != nil {
		c.member.setValue(d.Value)
	}
	s.mu.Lock()
	room := s.hasRoom()
	if room {
		s.enqueue(c)
	}
	s.mu.Unlock()
	if room {
		p.start(now) // it calls the application's constructor of a controller, so not under s.mu
	} else {
		c.finish(now, ErrOverloaded)
	}
}

func (p *plainProfile) start(now time.Duration) {
	c := p.conn
	c.start(now, c.cfg.PacketSize, c.cfg.PacketSize, c.cfg.Timers, 0)
	p.frames = c.Channels.StartPlain(c.PacketSize() - overhead)
	c.engine.Attach(p.frames)
	c.connect()
}

func (p *plainProfile) runTimers(now time.Duration) {
	c := p.conn
	if c.link.keys.Current().Exhausted() { // §7.2
		c.lose(now, c.timeout("the session's keys are used up"))
		return
	}
	if c.memory.waiting() && !p.waiting {
		p.stateWindowOfFrame()
	}
	p.waiting = c.memory.waiting()
	if c.member != nil && !c.link.keys.State().Confirmed {
		p.speakFirst(now)
	} else {
		p.validateAddress(now)
	}
	// v1 acknowledges whole frames only, so data is held back for the last round of a check,
	// whose probes then leave ahead of it.
	if prober := c.link.prober(); prober != nil && c.state == open {
		c.followPacketSize(now)
		c.engine.Pause(prober.discovery.Quiet(now))
	}
	if p.client != nil && c.state == open {
		p.client.runTimers(now)
	}
}

// takesProbes is false while shut windows stop all data. A ping is a frame too, and would wait as well.
func (p *plainProfile) takesProbes() bool { return !p.frames.Stalled() || p.conn.link.sent.data }

func (p *plainProfile) deadline() time.Duration {
	if p.client == nil {
		return Never
	}
	return p.client.deadline()
}

// speakFirst sends for a server whose client has not spoken yet, and might not before its
// first keepalive (§7.3). If the amplification limit holds data back, a ping draws a packet
// from the client. Data leaves a part of the limit for that ping and its repeats.
func (p *plainProfile) speakFirst(now time.Duration) {
	c := p.conn
	c.link.minPacket = pingSize
	p.sendPings(now)
	c.send(now)
	class, _ := p.frames.Next(now)
	if !p.pinged && class < c.engine.HeldBack() {
		p.pinged = true
		c.engine.Ping()
		p.sendPings(now)
	}
}

func (p *plainProfile) sendPings(now time.Duration) {
	c := p.conn
	if p.pinged && now >= c.engine.Path().Deadline() {
		c.engine.Ping() // the resend of a ping counts as data
	}
	c.link.reserve = 0
	c.engine.Pause(true)
	c.send(now)
	c.engine.Pause(false)
	c.link.reserve = pingReserve
}

// validateAddress challenges a new address. v1 has no challenge, but the ACK of a frame
// that was sent only there serves as a proof. So the challenge is that frame's packet number.
func (p *plainProfile) validateAddress(now time.Duration) {
	c := p.conn
	c.link.minPacket = smallestPacket
	c.link.reserve = 0
	if c.link.route.Validated() {
		return
	}
	_, challenged := c.link.route.Challenge()
	if !challenged {
		c.link.route.SetChallenge(c.link.keys.Current().Counter())
	}
	if !challenged || c.engine.Path().InFlight() == 0 || now >= c.engine.Path().Deadline() {
		c.engine.Ping()
	}
}

// stateWindowOfFrame shows the peer the window of the channel on which it last began
// a fragmented frame. While that is shut, it neither resends the frame nor gives it up.
func (p *plainProfile) stateWindowOfFrame() {
	if p.frameSeen {
		p.frames.StateWindow(p.frameChannel)
	}
}

func (p *plainProfile) receive(now time.Duration, in *Input, a *arrival) {
	c := p.conn
	if c.state != open {
		return
	}
	switch a.Type {
	case wire.TypeDisconnect:
		p.receiveDisconnect(now)
	case wire.TypeKeepalive:
		c.heard(now, a)
	case wire.TypeFragment:
		if frame := p.receiveFragment(now, a); frame != nil {
			p.receiveFrame(now, in, a, frame)
		}
		c.fragments.release()
	default:
		p.receiveFrame(now, in, a, a.Plaintext)
	}
}

// receiveDisconnect ends the session. v1 gives no cause, and a persistent client dials again (§11.7).
func (p *plainProfile) receiveDisconnect(now time.Duration) {
	c := p.conn
	err := c.cfg.errorFor(&wire.Close{Redial: true})
	if c.link.sendFailed {
		err = c.WithSendError(err)
	}
	if c.client != nil && c.persistent {
		c.client.reset(now, err)
	} else {
		c.finish(now, err)
	}
}

func (p *plainProfile) receiveFragment(now time.Duration, a *arrival) (frame []byte) {
	c := p.conn
	h, data, err := wire.ParseFragment(a.Plaintext)
	first := err == nil && h.Index == 0 && len(data) > 0
	if first {
		p.frameChannel = data[0] // a frame begins with its channel (§10)
		p.frameSeen = true
	}
	if !c.admitFragment(now, a) {
		if first {
			p.stateWindowOfFrame()
		}
		return nil
	}
	return c.reassemble(now, c.fragments.reassembler(c.cfg, true), a)
}

func (p *plainProfile) receiveFrame(now time.Duration, in *Input, a *arrival, frame []byte) {
	c := p.conn
	r, err := p.frames.Receive(frame, in.ranges[:0])
	in.ranges = r.Acked
	if err != nil {
		c.refuse(now, err)
		return
	}
	if len(r.Acked) > 0 {
		if first, ok := c.link.route.Challenge(); ok && a.from.Remote == c.RemoteAddr() && r.Proven > first {
			c.validated(now)
		}
		c.engine.Ack(now, r.Acked, -1)
	}
	if a.Type == wire.TypeData {
		c.heard(now, a)
		if r.Data && !c.memory.waiting() {
			c.memory.took(a)
		}
	}
	if r.Sequenced {
		r.Arrival.Parts = len(frame)/c.PacketSize() + 1
		c.engine.Received(r.Arrival)
	}
	if r.Data {
		c.liveness.silence.heardData(now)
	}
	if p.client != nil {
		p.client.received(now, &r)
	}
}

// sendClose ends the session (§4.5). Neither the last ACKs nor the Disconnect will be
// asked for again, so each goes several times.
func (p *plainProfile) sendClose(time.Duration, *wire.Close) (answerable bool) {
	l := &p.conn.link
	l.reserve = 0
	for i := 0; i < closeCopies-1 && p.frames != nil; i++ {
		p.frames.RepeatAcks()
		for room := l.room(); room != nil; room = l.room() {
			ack := p.frames.AppendAck(room[:0:len(room)])
			if len(ack) == 0 {
				break
			}
			l.Commit(len(ack), reliability.SendOptions{})
		}
	}
	for range closeCopies {
		l.sendEmpty(wire.TypeDisconnect)
	}
	return false
}
