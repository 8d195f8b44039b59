package core

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/reliability"
)

const (
	// DefaultPacketCeiling is for loopback. Two such packets fill a GSO train, and with their
	// headers stay below the 64 KiB from which Linux cuts a train up in software.
	DefaultPacketCeiling = 32736
	// jumboCeiling is the UDP payload of a 9,000-byte jumbo frame over IPv4. Few links carry
	// more, so larger sizes are tried only once this one has passed.
	jumboCeiling = 8972
	// Larger packets save only processor time, which matters from loopbackRate on, in bytes a second.
	loopbackRate = 200_000_000

	// A search is worth its probes once a connection has sent searchAfterBytes, and while it has
	// data waiting or searchInFlight packets in flight.
	searchAfterBytes = 32 << 10
	searchInFlight   = 16

	// probeBurst is how much of the path's time the probes of one batch may take, while more batches follow.
	probeBurst = 2 * time.Millisecond

	// Below jumboRate, in bytes a second, a jumbo frame would hold the link for more than 20 ms,
	// and a few of them would be a long queue. Packets then grow to slowCeiling only.
	jumboRate   = 450_000
	slowCeiling = 1500
	// Below growthRate each probe would delay events by more than 60 ms, for a gain of 1%.
	growthRate = 25_000

	// paddingTag is the tag of a varint field with the number 1000, which every peer
	// skips as unknown (§10).
	paddingTag = "\xc0\x3e"
)

// A sizeProber drives packet size discovery, in both profiles. Its probes are padded pings, which
// every peer acknowledges even if it has no room for data. It is the engine's last source, and
// is made when a connection first has bulk data or loses large packets.
type sizeProber struct {
	conn      *Conn
	discovery reliability.SizeDiscovery
	probe     reliability.SizeProbe // the one being built, or else the largest of the last batch
	probing   bool                  // probe is being built, and has not been written yet
	refusal   bool                  // the socket has refused a datagram for its size since the last Pull
}

// startPacketSize sets the first size on a new link, and the size to which it may grow.
func (c *Conn) startPacketSize(size, ceiling int) {
	carrier := c.endpoint.MaxDatagram
	if carrier > 0 {
		size = min(size, max(carrier, MinPacketSize))
	}
	c.link.packetSize = uint16(size)
	c.link.packetCeiling = uint16(max(size, min(ceiling, carrier)))
	c.link.dropProber()
}

func (l *link) prober() *sizeProber {
	if l.faults == nil {
		return nil
	}
	return l.faults.prober
}

func (l *link) dropProber() {
	if l.faults != nil {
		l.faults.prober = nil
	}
}

func (c *Conn) needProber() *sizeProber {
	f := c.link.needFaults()
	if f.prober == nil {
		f.prober = &sizeProber{conn: c}
		f.prober.discovery.Init(reliability.SizeConfig{Initial: c.PacketSize(), Max: int(c.link.packetCeiling)})
		c.engine.Attach(f.prober)
	}
	return f.prober
}

// followPacketSize runs after each batch, so that probes never break a train of equal packets.
// It reports whether the size has fallen, so that there is data to send again.
func (c *Conn) followPacketSize(now time.Duration) (fell bool) {
	path, limit := c.engine.Path(), c.searchLimit()
	if c.link.prober() == nil && limit == 0 && path.BlackHole() == 0 {
		return false
	}
	p := c.needProber()
	p.refusal = false
	p.discovery.Observe(path)
	p.discovery.Update(now)
	size := p.discovery.Size()
	fell = size < c.PacketSize()
	c.setPacketSize(now, size)
	if c.state != open {
		return false
	}
	if fell {
		// What is in flight is too large to arrive. The controller has taken that for congestion,
		// and a new MTU most often means a new route, so it starts afresh.
		// The average lags behind a longer route, and the controller would take what a
		// hint falls short by for a queue. So the hint errs high.
		stats := path.Stats()
		c.engine.PathChanged(now, reliability.PathMigrated)
		path.SampleRTT(now, stats.SmoothedRTT+2*stats.RTTVar)
		return true
	}
	// A peer that does not answer, or has not proven its address, gets no padding.
	if path.Probes() <= 1 && c.link.route.Validated() && c.link.keys.State().Confirmed && c.profile.takesProbes() {
		p.sendProbes(now, limit)
	}
	return false
}

// searchLimit returns the largest size that is worth trying now, or zero.
func (c *Conn) searchLimit() int {
	l, path := &c.link, c.engine.Path()
	if l.packetSize == l.packetCeiling || l.counts.BytesSent < searchAfterBytes || !l.sent.data {
		return 0
	}
	if c.engine.HeldBack() == reliability.ClassNone && path.InFlight() < min(searchInFlight*c.PacketSize(), searchAfterBytes) {
		return 0
	}
	switch rate := min(path.Stats().Bandwidth, cmp.Or(c.cfg.RateLimit, loopbackRate)); {
	case rate < growthRate:
		return c.cfg.PacketSize
	case rate < jumboRate:
		return max(slowCeiling, c.cfg.PacketSize)
	case rate < loopbackRate || l.packetSize < jumboCeiling:
		return max(jumboCeiling, c.cfg.PacketSize)
	default:
		return int(l.packetCeiling)
	}
}

// setPacketSize tells the engine and the channels of a new size. Zero means that none works.
func (c *Conn) setPacketSize(now time.Duration, size int) {
	if size == c.PacketSize() {
		return
	}
	if size == 0 {
		c.Fail(now, c.WithSendError(fmt.Errorf("%w (now %d)", ErrPacketSize, c.link.packetSize)))
		return
	}
	c.link.packetSize = uint16(size)
	c.engine.Path().SetPacketSize(size)
	if c.Channels.SetRoom(size-overhead) != nil {
		c.Fail(now, fmt.Errorf("%w: a queued event takes more fragments of %d bytes than v1 allows", ErrPacketSize, size))
	}
}

// retryPacketSize has the search begin again when there is data for it.
func (c *Conn) retryPacketSize() {
	if p := c.link.prober(); p != nil {
		p.discovery.PathChanged(reliability.PathOutage)
	}
}

// resizeForMove has the size tried again. Only a new host address means a new path (RFC 9000 §9.4).
func (c *Conn) resizeForMove(now time.Duration, from, to netip.Addr) {
	p := c.link.prober()
	switch {
	case p == nil || c.state != open:
	case from == to:
		c.retryPacketSize()
	default:
		p.discovery.PathChanged(reliability.PathMigrated)
		c.setPacketSize(now, p.discovery.Size())
	}
}

// noteRefusal passes on a socket's error about a size. It reports whether that was only a probe's.
func (c *Conn) noteRefusal(err error) (probe bool) {
	if c.state != open || !errors.Is(err, batchio.ErrTooLarge) {
		return false
	}
	p := c.needProber()
	refused, ok := errors.AsType[*batchio.TooLargeError](err)
	switch {
	case ok:
		p.discovery.Refused(refused.Size)
		probe = refused.Size > c.PacketSize()
	case p.probe.Size > c.PacketSize():
		probe = true // the carrier does not say which datagram it means
	default:
		p.discovery.Suspect()
	}
	p.refusal = !probe
	return probe
}

func (p *sizeProber) sendProbes(now time.Duration, limit int) {
	c := p.conn
	largest := reliability.SizeProbe{}
	sent := 0
	for {
		probe, ok := p.discovery.Probe(now, limit)
		// A check cannot wait, since the window is full of what is lost.
		if !ok || probe.Size > c.PacketSize() && p.searchMustWait(sent) {
			break
		}
		p.probe = probe
		p.probing = true
		c.engine.SendProbe(now, &c.link, max(probe.Size, MinPacketSize))
		if p.probing {
			break
		}
		p.discovery.Sent(now)
		sent += probe.Size
		if probe.Size > largest.Size {
			largest = probe
		}
	}
	p.probing = false
	p.probe = largest
}

// searchMustWait reports whether another probe would add too much to the path's queue, which
// would drop it. sent is the bytes of probes in this batch.
func (p *sizeProber) searchMustWait(sent int) bool {
	engine := &p.conn.engine
	stats := engine.Path().Stats()
	if stats.InFlight >= stats.Window+2*p.conn.PacketSize() {
		return true
	}
	return engine.HeldBack() != reliability.ClassNone && int64(sent) > stats.Bandwidth/int64(time.Second/probeBurst)
}

func (p *sizeProber) Next(now time.Duration) (reliability.Class, time.Duration) {
	if p.refusal {
		return reliability.ClassNone, now
	}
	if at := p.discovery.Deadline(); at > now {
		return reliability.ClassNone, at
	}
	return reliability.ClassNone, Never
}

// Fill pads the ping that an earlier source has written.
func (p *sizeProber) Fill(_ time.Duration, b *reliability.Builder) {
	if !p.probing || b.WantsPing || !b.Options.AckEliciting || b.Options.Ambiguous {
		return
	}
	if p.probe.Size > 0 {
		packet := b.Bytes()
		b.SetBytes(packet[:pad(packet[:cap(packet)], len(packet))])
	}
	b.Options.SizeProbe = true
	// The span is empty, so that the refs of two probes are never joined.
	b.Track(reliability.Ref{ID: p.probe.ID, Span: reliability.Range{Start: uint64(p.probe.Size), End: uint64(p.probe.Size)}})
	p.probing = false
}

func (p *sizeProber) Acked(ref reliability.Ref) { p.discovery.Acked(probeOf(ref)) }
func (p *sizeProber) Lost(ref reliability.Ref)  { p.discovery.Lost(probeOf(ref)) }

func probeOf(ref reliability.Ref) reliability.SizeProbe {
	return reliability.SizeProbe{ID: ref.ID, Size: int(ref.Span.Start)}
}

// pad fills room behind its first n bytes with fields that mean nothing, and returns the new size.
func pad(room []byte, n int) int {
	for len(room)-n >= len(paddingTag)+1 {
		n += copy(room[n:], paddingTag)
		// The last field takes up the remainder, in a longer varint.
		for len(room)-n > 1 && len(room)-n < len(paddingTag)+2 {
			room[n] = 0x81
			n++
		}
		room[n] = 1
		n++
	}
	return n
}
