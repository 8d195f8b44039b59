package core

import (
	"errors"
	"sync"
	"time"

	"github.com/wiresocket-go/stack/channel"
)

// EndCause says why a connection has ended.
type EndCause uint8

// The causes, in the order in which they are tried. A close by the peer that names a failure counts as that failure.
const (
	EndTimeout EndCause = iota
	EndEvicted
	EndOverloaded
	EndViolation
	EndEventTooLarge
	EndPacketSize
	EndClosedByPeer
	EndClosed
	EndOther
)

var endErrors = [EndOther]error{
	EndTimeout: ErrTimeout, EndEvicted: ErrEvicted, EndOverloaded: ErrOverloaded, EndViolation: channel.ErrViolation,
	EndEventTooLarge: channel.ErrEventTooLarge, EndPacketSize: ErrPacketSize, EndClosedByPeer: channel.ErrClosedByPeer, EndClosed: channel.ErrClosed,
}

func endCause(err error) EndCause {
	for cause, known := range endErrors {
		if errors.Is(err, known) {
			return EndCause(cause)
		}
	}
	return EndOther
}

// Traffic holds the counters that can be summed over connections.
type Traffic struct {
	PacketsSent, BytesSent         uint64
	PacketsReceived, BytesReceived uint64
	PacketsLost, BytesLost         uint64
	PacketsResent, BytesResent     uint64
	EventsDropped                  uint64
	Rekeys, Moves                  uint64
}

func (t *Traffic) add(u *Traffic) {
	t.PacketsSent += u.PacketsSent
	t.BytesSent += u.BytesSent
	t.PacketsReceived += u.PacketsReceived
	t.BytesReceived += u.BytesReceived
	t.PacketsLost += u.PacketsLost
	t.BytesLost += u.BytesLost
	t.PacketsResent += u.PacketsResent
	t.BytesResent += u.BytesResent
	t.EventsDropped += u.EventsDropped
	t.Rekeys += u.Rekeys
	t.Moves += u.Moves
}

// RTTBuckets is how many bounds a histogram of round trips has.
const RTTBuckets = 16

// RTTBound returns the longest round trip of a bucket: 125 µs for the first, doubling up to 4.096 s.
func RTTBound(bucket int) time.Duration { return 125 * time.Microsecond << bucket }

// RTTHistogram counts round-trip times. The last count is of those beyond every bound.
type RTTHistogram struct {
	Counts [RTTBuckets + 1]uint64
	Sum    time.Duration
}

func (h *RTTHistogram) add(rtt time.Duration) {
	bucket := 0
	for bucket < RTTBuckets && rtt > RTTBound(bucket) {
		bucket++
	}
	h.Counts[bucket]++
	h.Sum += rtt
}

// Totals sums over all the connections that a [Server] has had.
type Totals struct {
	Traffic
	Opened              uint64
	Ended               [EndOther + 1]uint64
	OpenRTTs, EndedRTTs RTTHistogram
}

// A share is what one connection adds to the totals.
type share struct {
	traffic Traffic
	rtt     time.Duration // zero if it has not been measured
}

func (c *Conn) share() share {
	counts, path, channels := &c.link.counts, c.engine.Path().Stats(), c.Channels.Stats()
	s := share{traffic: Traffic{
		PacketsSent: counts.PacketsSent, BytesSent: counts.BytesSent, PacketsReceived: counts.PacketsReceived, BytesReceived: counts.BytesReceived,
		PacketsLost: path.PacketsLost, BytesLost: path.BytesLost, PacketsResent: channels.PacketsResent, BytesResent: channels.BytesResent,
		EventsDropped: channels.EventsDropped, Rekeys: uint64(counts.Rekeys), Moves: uint64(counts.Moves),
	}}
	if path.MinRTT > 0 {
		s.rtt = path.SmoothedRTT
	}
	return s
}

func (t *Totals) add(s *share, rtts *RTTHistogram) {
	t.Opened++
	t.Traffic.add(&s.traffic)
	if s.rtt > 0 {
		rtts.add(s.rtt)
	}
}

// finishedTotals keeps the shares of the connections that have finished. The others are asked
// for theirs when the totals are read, so that a packet costs no shared counter.
type finishedTotals struct {
	reading sync.Mutex // one reader at a time; taken before a connection's lock

	mu  sync.Mutex // taken after a connection's lock
	sum Totals
	// late has the shares of the connections that have finished since the present reader
	// copied sum. It is nil while nobody reads.
	late map[*Conn]share
}

// add takes the share of a connection that is finishing. It must come before the server
// forgets c, or a reader could find c in neither place.
func (f *finishedTotals) add(c *Conn) {
	s := c.share()
	f.mu.Lock()
	defer f.mu.Unlock()
	f.sum.add(&s, &f.sum.EndedRTTs)
	f.sum.Ended[endCause(c.err)]++
	if f.late != nil {
		f.late[c] = s
	}
}

func (f *finishedTotals) beginReading() Totals {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.late = make(map[*Conn]share)
	return f.sum
}

func (f *finishedTotals) endReading() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.late = nil
}

// missingShare returns the share of c, unless it has none or that is in the reader's copy of the sum.
func (f *finishedTotals) missingShare(c *Conn) (s share, ok bool) {
	c.Lock()
	defer c.Unlock()
	switch {
	case !c.connected:
		return s, false
	case c.state != closed:
		return c.share(), true
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	s, ok = f.late[c]
	return s, ok
}

// Totals counts each connection exactly once, even if it ends meanwhile, so no counter
// falls from one call to the next. The caller holds no Conn's lock.
func (s *Server) Totals() Totals {
	f := &s.totals
	f.reading.Lock()
	defer f.reading.Unlock()
	conns := s.Conns() // first, so that one which is missing here is in the sum already, or is new
	totals := f.beginReading()
	defer f.endReading()
	for _, c := range conns {
		if share, ok := f.missingShare(c); ok {
			totals.add(&share, &totals.OpenRTTs)
		}
	}
	return totals
}
