package state

import (
	"encoding/binary"
	"time"
	"unsafe"

	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

const (
	// reportDelay is the longest that receipts wait for more of them, or for a packet to ride in.
	reportDelay = 5 * time.Millisecond
	// maxAwaited bounds a channel's unread events that want a receipt. The oldest give way.
	maxAwaited = 1 << 16
	// maxReadRuns bounds the runs of read events of which the peer has not acknowledged a report.
	// Further events are dropped, since their reading could not be told.
	maxReadRuns = 1 << 14
	// maxReportSize bounds the runs in one report.
	maxReportSize = 1 << 10
)

// reports is what a receiver keeps in order to tell which numbered events were read.
type reports struct {
	awaited deque[awaitedEvent] // unread, in the order of the queue
	unread  reliability.Ranges  // their numbers
	read    reliability.Ranges  // from acked on

	wantedBelow uint64 // the peer has asked for receipts below this number
	sent, acked uint64 // the ends of our reports
}

type awaitedEvent struct {
	number uint64
	start  uint64 // in the queue of unreliable events
}

func (r *reports) size() int {
	return r.awaited.len()*int(unsafe.Sizeof(awaitedEvent{})) + (len(r.unread.All())+len(r.read.All()))*rangeSize
}

// await notes that the event which is about to be queued wants a receipt. It reports false if
// the event must be dropped instead.
func (in *numberedIn) await(number uint64) bool {
	c, r := in.channel, &in.reports
	if len(r.read.All()) >= maxReadRuns {
		c.set.Stats.EventsDropped++
		return false
	}
	r.unread.Add(reliability.Range{Start: number, End: number + 1})
	for r.awaited.len() >= maxAwaited {
		c.dropOldest()
	}
	r.awaited.push(awaitedEvent{number: number, start: c.In.Unreliable.Tail})
	return true
}

// unreliableRead follows the application's reading of the first unreliable event.
func (c *Channel) unreliableRead() { c.unreliableLeft(true) }

// unreliableDropped follows the dropping of the first unreliable events.
func (c *Channel) unreliableDropped() { c.unreliableLeft(false) }

func (c *Channel) unreliableLeft(read bool) {
	if c.tuned == nil || c.tuned.in == nil {
		return
	}
	in, r := c.tuned.in, &c.tuned.in.reports
	left := 0
	for _, e := range r.awaited.all() {
		if e.start >= c.In.Unreliable.Head {
			break
		}
		number := reliability.Range{Start: e.number, End: e.number + 1}
		r.unread.Remove(number)
		if read {
			r.read.Add(number)
		}
		left++
	}
	if left > 0 {
		r.awaited.drop(left)
		in.recount()
		in.reportSoon()
	}
}

// settled returns the number below which each event has been read, or never will be.
func (in *numberedIn) settled() uint64 {
	end := min(in.seen.Next(), in.reports.wantedBelow)
	if unread := in.reports.unread.All(); len(unread) > 0 {
		return min(end, unread[0].Start)
	}
	return end
}

// reportSoon has a report sent if there is news.
func (in *numberedIn) reportSoon() {
	if in.settled() <= in.reports.sent {
		return
	}
	s := in.channel.set
	rt := s.busy.realTime
	rt.reporting.Add(in.channel.ID)
	if rt.reportAt == reliability.Never {
		s.HasWork = true // Advance sets the timer, since the Set's time may be old
	}
}

// timeReports sets the timer for the reports that are owed.
func (s *Set) timeReports(rt *realTime) {
	if rt.reportAt == reliability.Never && !rt.reporting.Empty() {
		rt.reportAt = s.Now + min(reportDelay, s.ackDelay)
	}
}

// writeReports adds the reports that are owed to any packet that has room.
func (s *Set) writeReports(w *itemWriter, rt *realTime) {
	for id := range rt.reporting.All() {
		if !s.Channel(id).tuned.in.writeReport(w) {
			return
		}
		rt.reporting.Remove(id)
	}
	rt.reportAt = reliability.Never
}

// writeReport writes all that the peer has not acknowledged, or as much as fits. So reports
// need no order, and a later one makes up for one that is lost.
func (in *numberedIn) writeReport(w *itemWriter) bool {
	const runsSize = 2 * binary.MaxVarintLen64
	c, r := in.channel, &in.reports
	room := min(w.room(c.ID)-wire.MaxReceiptsOverhead, maxReportSize)
	if room < runsSize {
		return false
	}
	var space [maxReportSize]byte
	runs, read := space[:0], r.read.All()
	end := r.acked
	for settled := in.settled(); end < settled && len(runs)+runsSize <= room; {
		run := reliability.Range{Start: settled, End: settled}
		if len(read) > 0 {
			run = reliability.Range{Start: min(read[0].Start, settled), End: min(read[0].End, settled)}
			read = read[1:]
		}
		runs = binary.AppendUvarint(binary.AppendUvarint(runs, run.Start-end), run.Len())
		end = run.End
	}
	w.use(c.ID)
	w.b = (&wire.Receipts{First: r.acked, Runs: runs}).AppendItem(w.b)
	w.builder.Track(reliability.Ref{ID: c.set.refID(c.ID) | refReport, Span: reliability.Range{Start: end, End: end}})
	r.sent = max(r.sent, end)
	return true
}

func (in *numberedIn) reportAcked(end uint64) {
	r := &in.reports
	r.acked = max(r.acked, end)
	r.sent = max(r.sent, end)
	r.read.Remove(reliability.Range{End: end})
	in.recount()
	in.reportSoon()
}

func (in *numberedIn) reportLost(end uint64) {
	if r := &in.reports; end >= r.sent {
		r.sent = r.acked
		in.reportSoon()
	}
}
