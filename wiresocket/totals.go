package wiresocket

import (
	"time"

	"github.com/wiresocket-go/stack/wiresocket/internal/core"
)

// Totals sums over all the connections that a listener has had, whether they are open or
// have ended. The counters mean what they do in [Stats], and never fall.
type Totals struct {
	_ [0]func() // not comparable, so that it can gain fields of any type

	Opened uint64
	Ended  Ends

	PacketsSent, BytesSent         uint64
	PacketsReceived, BytesReceived uint64
	PacketsLost, BytesLost         uint64
	PacketsResent, BytesResent     uint64
	EventsDropped                  uint64
	Rekeys, Moves                  uint64

	// OpenRTTs has the present smoothed round-trip time of each open connection, and EndedRTTs
	// the last of each other one. A connection that has measured none is in neither.
	OpenRTTs, EndedRTTs RTTHistogram
}

// Ends counts the connections that have ended, by their error. If the peer closes
// and names a failure, that failure is counted. It stays comparable.
type Ends struct {
	Closed        uint64 // ErrClosed
	ClosedByPeer  uint64 // ErrClosedByPeer
	Timeout       uint64 // ErrTimeout
	Evicted       uint64 // ErrEvicted
	Overloaded    uint64 // ErrOverloaded
	Violation     uint64 // ErrViolation
	EventTooLarge uint64 // ErrEventTooLarge
	PacketSize    uint64 // ErrPacketSize
	Other         uint64
}

// RTTHistogram counts round-trip times.
type RTTHistogram struct {
	// AtMost tells, for each bound, how many times were no longer than it. The bounds
	// double from 125 µs to 4.096 s.
	AtMost map[time.Duration]uint64
	Count  uint64
	Sum    time.Duration
}

// Totals returns the sums. Unlike [Listener.Stats], it visits every open connection, one
// at a time. It works after the listener has closed too.
func (l *Listener) Totals() Totals {
	t := l.driver.Totals()
	return Totals{
		Opened: t.Opened,
		Ended: Ends{
			Closed: t.Ended[core.EndClosed], ClosedByPeer: t.Ended[core.EndClosedByPeer], Timeout: t.Ended[core.EndTimeout],
			Evicted: t.Ended[core.EndEvicted], Overloaded: t.Ended[core.EndOverloaded], Violation: t.Ended[core.EndViolation],
			EventTooLarge: t.Ended[core.EndEventTooLarge], PacketSize: t.Ended[core.EndPacketSize], Other: t.Ended[core.EndOther],
		},
		PacketsSent: t.PacketsSent, BytesSent: t.BytesSent, PacketsReceived: t.PacketsReceived, BytesReceived: t.BytesReceived,
		PacketsLost: t.PacketsLost, BytesLost: t.BytesLost, PacketsResent: t.PacketsResent, BytesResent: t.BytesResent,
		EventsDropped: t.EventsDropped, Rekeys: t.Rekeys, Moves: t.Moves,
		OpenRTTs: rttHistogram(&t.OpenRTTs), EndedRTTs: rttHistogram(&t.EndedRTTs),
	}
}

func rttHistogram(from *core.RTTHistogram) RTTHistogram {
	h := RTTHistogram{AtMost: make(map[time.Duration]uint64, core.RTTBuckets), Sum: from.Sum}
	for bucket, count := range from.Counts {
		h.Count += count
		if bucket < core.RTTBuckets {
			h.AtMost[core.RTTBound(bucket)] = h.Count
		}
	}
	return h
}
