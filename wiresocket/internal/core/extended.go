package core

import (
	"cmp"
	"time"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wire"
)

// extendedProfile speaks the extended profile, in which a connection outlives its sessions.
// Its sources are the channels, their ACKs and, once they are needed, its features.
type extendedProfile struct {
	conn     *Conn
	acks     channel.Acks
	features *startedFeature // each is made on first use

	held           *channel.Limits // the peer's, while the channels wait for admission
	peerMaxStreams uint32
	answerDue      bool // a packet has gone unacknowledged for that
}

func newExtendedProfile(c *Conn) profile { return &extendedProfile{conn: c} }

// beginSession has a client attach the session to its connection. A server waits for that.
func (p *extendedProfile) beginSession(now time.Duration, t *terms) {
	c := p.conn
	if c.client == nil {
		return
	}
	if c.state == dialling {
		p.start(now, &t.params, &t.extensions, t.postQuantum())
	}
	p.feature(attachFeature).(*attacher).beginSession()
}

// start opens the connection, given the peer's parameters. Its channels wait if the server
// decides on its clients.
func (p *extendedProfile) start(now time.Duration, params *wire.Params, extensions *wire.Extensions, postQuantum bool) {
	c := p.conn
	packetSize := min(c.cfg.PacketSize, int(min(cmp.Or(params.PacketSize, transport.DefaultMaxPacketSize), MaxPacketSize)))
	timers := c.cfg.Timers
	shorter := timers.SessionTimeout
	if params.TimeoutMillis != 0 {
		shorter = min(shorter, time.Duration(params.TimeoutMillis)*time.Millisecond)
	}
	timers.KeepaliveInterval = min(timers.KeepaliveInterval, shorter/3)
	features := c.sharedFeatures(extensions)
	if postQuantum {
		features |= FeaturePostQuantum
	}
	c.start(now, packetSize, int(min(uint32(c.cfg.PacketCeiling), extensions.PacketCeiling)), timers, features)
	switch {
	case !c.persistent:
	case c.client != nil:
		c.liveness.resumePeriod = Never
	default:
		c.liveness.resumePeriod = c.cfg.ResumePeriod
	}
	if c.features&FeatureECN != 0 {
		c.engine.EnableECN()
	}
	p.peerMaxStreams = min(extensions.MaxStreams, channel.HighestMaxStreams)
	limits, _ := peerLimits(params)
	p.held = &limits
	p.acks.Init(&c.engine, &c.Channels)
	c.engine.Attach(&p.acks)
	switch {
	case c.client != nil && c.features&FeatureAdmission != 0:
		p.feature(admissionFeature).(*greeter).begin()
	case c.member != nil && c.cfg.AdmitTimeout > 0:
		p.feature(admissionFeature).(*admitter).hold(now)
	default:
		p.startChannels()
	}
}

// startChannels gives the connection to the application.
func (p *extendedProfile) startChannels() {
	c := p.conn
	c.Channels.SetCapabilities(c.features.capabilities())
	c.Channels.Start(c.PacketSize()-overhead, *p.held)
	c.engine.Attach(&c.Channels)
	p.held = nil
	c.StartRepair()
	c.connect()
}

// awaitsAdmission reports whether the connection's channels wait, or have ended waiting, for the
// server's decision.
func (c *Conn) awaitsAdmission() bool {
	p, ok := c.profile.(*extendedProfile)
	return ok && p.held != nil
}

func (p *extendedProfile) runTimers(now time.Duration) {
	c := p.conn
	p.runKeys(now)
	if c.state != open {
		return
	}
	if !c.link.route.Validated() {
		p.feature(validationFeature).(*validator).runTimers(now)
	}
	if p.held != nil && c.member != nil {
		if p.answerDue { // so that the client does not take the wait for an outage
			p.answerDue = !c.link.sendEmpty(wire.TypeKeepalive)
		}
		p.feature(admissionFeature).(*admitter).runTimers(now)
	}
	// A client that comes back speaks first, so a server spares an absent one its pings.
	p.acks.DeclinePings = c.member != nil && c.liveness.status.Interrupted
	if c.client != nil && c.state == open {
		// While an attach has time left to be answered, unansweredAt is running.
		lost := c.liveness.status.Interrupted && c.liveness.unansweredAt == Never
		keys := c.link.keys.State()
		c.client.wantHandshake(now, lost || keys.DueAt != Never && keys.Confirmed)
	}
}

// runKeys holds the keys to their limits. A persistent connection whose keys expire waits for new ones.
func (p *extendedProfile) runKeys(now time.Duration) {
	c := p.conn
	nearLimit := c.link.keys.State().NearLimit
	c.engine.Pause(nearLimit)
	if nearLimit {
		c.link.keys.Use(now, true)
	}
	if p.mustAskForRekey() {
		p.feature(rekeyFeature)
	}
	switch {
	case !c.link.keys.Expire(now):
	case c.persistent:
		c.liveness.interrupt()
	default:
		c.Fail(now, c.timeout("the session's keys have expired and were not replaced; "+
			"the client's key may no longer be allowed, or a clock may be more than 180 s off"))
	}
}

// mustAskForRekey reports whether a server's keys are due, and it has no source for saying so yet.
func (p *extendedProfile) mustAskForRekey() bool {
	return p.conn.member != nil && p.conn.link.keys.State().DueAt != Never && p.started(rekeyFeature) == nil
}

func (p *extendedProfile) deadline() time.Duration {
	keys := &p.conn.link.keys
	at := keys.Deadline()
	if a, ok := p.started(admissionFeature).(*admitter); ok && p.held != nil {
		at = min(at, a.giveUpAt)
	}
	if p.mustAskForRekey() {
		at = min(at, keys.State().DueAt+p.conn.pto())
	}
	if v, ok := p.started(validationFeature).(*validator); ok {
		at = min(at, v.deadline())
	}
	return at
}

func (p *extendedProfile) takesProbes() bool { return true }

// sendClose sends a close, with an ACK so that the peer knows what was delivered.
func (p *extendedProfile) sendClose(now time.Duration, reason *wire.Close) (answerable bool) {
	l := &p.conn.link
	room := l.room()
	if room == nil {
		return true
	}
	room[0] = 0 // the frame has nothing for any channel
	frame := room[:1:len(room)]
	if a, ok := p.started(attachFeature).(*attacher); ok && a.pending() && l.route.Validated() {
		frame = a.item().Append(frame)
	}
	const fixed = 3 + 5 + 10 + 1 // a close without its text
	short := *reason
	short.Text = cutText(short.Text, (len(room)-len(frame)-fixed)*3/4)
	frame = (&wire.Item{Kind: wire.ItemClose, Data: short.Append(nil)}).Append(frame)
	frame = p.appendECN(frame)
	frame = p.acks.Append(now, frame, len(room)-len(frame))
	l.Commit(len(frame), reliability.SendOptions{})
	return true
}
