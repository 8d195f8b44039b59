package core

import (
	"math"
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wire"
)

// Output collects the datagrams that [Conn.Pull] writes.
type Output struct {
	batchio.Batch
	control []byte
	ranges  []reliability.Range
}

const (
	// TrainSize is one GSO send. It bounds a Pull, and so the time that the lock
	// is held, and leaves room in the Output for acknowledgements.
	TrainSize = 65507
	// smallestPacket is the least budget in which a useful packet fits.
	smallestPacket = 3 * overhead
	// Credits and proofs pass the window, so a peer that draws them and acknowledges
	// none could grow the record of sent packets for ever. At this many bytes of
	// them, all that is in flight counts as lost.
	maxOverdraft = 64 << 10
)

// Pull runs the timers that are due and writes what can be sent now. If it
// reports more, send those datagrams and call it again.
func (c *Conn) Pull(now time.Duration, out *Output) (more bool) {
	if c.state != closed { // a client needs it to read our close, too
		c.sendResponse(now, out)
	}
	if c.client != nil {
		c.client.sendAnswer(out)
	}
	if c.state == attaching || c.state == open {
		c.runTimers(now)
	}
	if c.client != nil && c.state <= open {
		c.runClient(now, out)
	}
	if c.drain != nil {
		c.runDrain(now)
	}
	if c.state == open {
		c.followBudget(now, out)
		more = c.send(now, out)
	}
	if c.drain != nil && c.Mux.Flushed() { // the last unreliable events have just left
		c.runDrain(now)
	}
	if c.state == closing {
		c.sendPendingClose(now, out)
	}
	c.account(now)
	return more
}

// Ready reports whether a Pull would make use of what the application has just
// queued. If not, an ACK or a timer is going to call for one.
func (c *Conn) Ready() bool { return c.Mux.Next() < c.heldBy }

// allowance is how many bytes each restraint admits.
type allowance struct{ rate, paced, window int }

func (a *allowance) gate() channel.Gate {
	switch {
	case a.rate <= 0:
		return channel.GateControl
	case a.paced <= 0:
		return channel.GateRate
	case a.window <= 0:
		return channel.GatePacer
	default:
		return channel.GateWindow
	}
}

func (c *Conn) send(now time.Duration, out *Output) (more bool) {
	if c.overdraft > maxOverdraft {
		c.overdraft = 0
		c.path.Resume(now, &c.Mux)
	}
	c.Mux.Advance(now, channel.Conditions{RTT: c.path.SmoothedRTT(), Window: c.path.Window(), Lossy: c.path.Lossy(now)})
	a := allowance{rate: math.MaxInt}
	if a.paced, a.window = c.path.Allowance(now); c.limiter != nil {
		a.rate = c.limiter.Available(now)
	}
	paused := c.keys.current.nearLimit()
	if paused {
		a.rate = 0
	}
	start, data := out.Len(), false
	for {
		if more = out.Len()-start+c.packetSize > TrainSize; more {
			break
		}
		p, size := c.sendPacket(now, out, a.gate())
		if size == 0 && c.drawFirstPacket(a.gate()) {
			p, size = c.sendPacket(now, out, channel.GateControl)
		}
		if size == 0 {
			break
		}
		if a.rate -= size; p.Tracked || p.Paced {
			a.paced -= size
			a.window -= size
		}
		data = data || p.Data
	}
	if data {
		c.acks.Replied(now)
		c.dataMoved(now)
	}
	c.sendAcks(now, out, out.Len() > start)
	c.sendPing(now, out)
	c.probeOldAddress(now, out)
	if now >= c.keepaliveAt() {
		c.sendKeepalive(now, out)
	}
	c.muted = c.packetRoom(out) == nil
	if paused { // until the new keys are there
		c.sendAt = Never
		c.heldBy = channel.GateRate
		c.path.Idle()
		return false
	}
	c.planSend(now, &a)
	return more && c.Mux.Next() <= a.gate()
}

// pingReserve is the part of its amplification limit that a v1 server keeps for pings.
const pingReserve = 3 * (overhead + 3)

// awaitsFirstPacket reports whether this is a v1 server whose client has not spoken yet.
func (c *Conn) awaitsFirstPacket() bool {
	return !c.extended && c.member != nil && !c.keys.current.confirmed
}

// drawFirstPacket queues a ping if data waits for a v1 client's first packet, which
// might not come before its first keepalive (§7.3). It reports whether one is queued.
func (c *Conn) drawFirstPacket(open channel.Gate) bool {
	if !c.awaitsFirstPacket() {
		return false
	}
	if !c.member.pinged && c.Mux.Next() <= open {
		c.member.pinged = true
		c.Mux.Ping()
	}
	return c.Mux.Next() == channel.GateControl
}

// planSend works out when what is left can go, unless an ACK has to come first.
func (c *Conn) planSend(now time.Duration, a *allowance) {
	next := c.Mux.Next()
	if c.sendAt, c.heldBy = Never, channel.GateNone; next > a.gate() {
		c.heldBy = next
	}
	switch {
	case next != channel.GateNone && a.rate <= 0:
		c.sendAt = c.limiter.When(now, int(min(c.cfg.RateLimit/1000, TrainSize))+1)
		c.path.Idle()
	case next == channel.GateNone || !c.route.proven():
		if a.window > 0 {
			c.path.Idle()
		}
		if next == channel.GateNone {
			return
		}
		fallthrough
	default:
		if a.paced <= 0 && (next == channel.GatePacer || a.window > 0) {
			c.sendAt = max(c.path.NextSend(now), now+1)
		}
	}
}

// packetRoom returns the space for the next packet's plaintext, or nil.
func (c *Conn) packetRoom(out *Output) []byte {
	size := min(c.packetSize, c.route.budget())
	least := smallestPacket
	if c.awaitsFirstPacket() {
		least = overhead + 7 // a frame without events
	}
	if size < least || c.keys.expired || c.keys.current.Exhausted() {
		return nil
	}
	packet := out.Next(size)
	if packet == nil {
		return nil
	}
	return packet[wire.HeaderSize : size-wire.TagSize]
}

// seal sends the n bytes that have been written to packetRoom, and returns the
// size of the packet.
func (c *Conn) seal(now time.Duration, out *Output, typ wire.Type, n int) int {
	packet, err := c.keys.current.Seal(out.Next(n+overhead), typ, n)
	if err != nil {
		return 0 // packetRoom has seen that the keys are not used up
	}
	out.Add(len(packet), c.route.addr, c.route.local)
	c.route.spend(len(packet))
	c.timers.Sent(now)
	c.counts.PacketsSent++
	c.counts.BytesSent += uint64(len(packet))
	if c.limiter != nil {
		// The limit cannot hold back ACKs, so they must not run up a debt. sendPacket adds that of data.
		c.limiter.Take(now, min(len(packet), c.limiter.Available(now)))
	}
	return len(packet)
}

// sendPacket sends one packet of what waits behind gates up to open.
func (c *Conn) sendPacket(now time.Duration, out *Output, open channel.Gate) (p channel.Packet, size int) {
	room := c.packetRoom(out)
	if room == nil {
		return p, 0
	}
	if open != channel.GateControl && c.awaitsFirstPacket() {
		room = room[:max(0, min(len(room), c.route.budget()-overhead-pingReserve))]
	}
	number := c.keys.current.Counter()
	if c.extended && c.hasControl() {
		p = c.pullWithControl(now, out, room, open)
	} else {
		p = c.Mux.Pull(number, room, open)
	}
	if p.Len == 0 {
		return p, 0
	}
	if !c.extended && p.Tracked && !p.Data && !p.Resent {
		p.Len = c.padded(room, p.Len)
	}
	typ, sent := wire.TypeData, reliability.Packet{Number: number, Size: p.Len + overhead, Ambiguous: p.Resent}
	if p.FrameLen > 0 {
		h := transport.NewFragmenter(c.packetSize).Header(p.FrameID, p.Offset, p.FrameLen)
		h.Put(room)
		if typ = wire.TypeFragment; p.Paced {
			sent.Parts, sent.Began = int(h.Count), p.Began
			sent.Size = p.FrameLen + sent.Parts*(overhead+wire.FragmentHeaderSize)
		}
	}
	debt := 0
	if c.limiter != nil && p.Data {
		debt = max(0, p.Len+overhead-c.limiter.Available(now))
	}
	size = c.seal(now, out, typ, p.Len)
	if debt > 0 {
		c.limiter.Take(now, debt)
	}
	if p.Tracked {
		if c.track(now, sent); !p.Data {
			c.overdraft = int32(max(0, min(int(c.overdraft)+size, c.path.InFlight()-c.path.Window())))
		}
	} else if p.Paced {
		c.path.SentPart(now, size)
	}
	return p, size
}

func (c *Conn) track(now time.Duration, p reliability.Packet) {
	if c.path.Sent(now, p); c.silentAt == Never && !c.status.Interrupted {
		c.silentAt = now + c.patience()
	}
}

// patience is how long the peer may leave us unanswered before we act on it.
func (c *Conn) patience() time.Duration { return time.Second + 3*c.path.PTO() }

// sendAcks sends the v1 ACKs that no data frame has carried (§11.5).
func (c *Conn) sendAcks(now time.Duration, out *Output, awake bool) {
	if c.extended {
		return
	}
	for (awake || c.acks.Deadline() <= now) && c.Mux.OwesAck() {
		room := c.packetRoom(out)
		if room == nil {
			return
		}
		c.seal(now, out, wire.TypeData, c.Mux.PullAck(room).Len)
	}
	if c.acks.Pending() && !c.Mux.OwesAck() {
		c.acks.Sent(now)
	}
}

// keepaliveSlots is at how many moments of an interval an endpoint sends keepalives.
// With fewer, the bursts of a large server would overflow queues.
const keepaliveSlots = 250

// keepaliveAt returns when a keepalive is due (§4.6).
func (c *Conn) keepaliveAt() time.Duration {
	at := c.timers.KeepaliveAt()
	switch confirmed := c.keys.current.confirmed; {
	case confirmed && at != Never:
		// A peer that asked for a quick pace keeps it up itself. If it falls silent, we slow to our own.
		interval := c.timers.KeepaliveInterval()
		sent := at - interval
		interval = max(interval, min((sent-c.timers.LastReceived())/8, c.cfg.Timers.KeepaliveInterval))
		// A little early, on a grid: an endpoint's idle connections then share their wake-ups.
		at = after(sent, interval)
		at -= at % max(interval/keepaliveSlots, 1)
	case !confirmed && c.client == nil:
		return Never // the address of the init may be forged
	}
	if c.client != nil {
		at = min(at, c.client.greetAt)
	}
	return at
}

func (c *Conn) sendKeepalive(now time.Duration, out *Output) {
	if c.packetRoom(out) == nil {
		return
	}
	c.seal(now, out, wire.TypeKeepalive, 0)
	c.Mux.Trim()
	if c.client != nil {
		c.client.greeted(now)
	}
}
