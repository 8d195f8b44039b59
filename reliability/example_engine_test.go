package reliability_test

import (
	"fmt"
	"time"

	"github.com/wiresocket-go/stack/reliability"
)

// words is a Source that sends one word in each packet, and resends the lost ones.
type words struct {
	all     []string
	waiting []uint64 // indices into all
	acked   int
}

func (w *words) Next(time.Duration) (reliability.Class, time.Duration) {
	if len(w.waiting) == 0 {
		return reliability.ClassNone, reliability.Never
	}
	return reliability.ClassWindowed, reliability.Never
}

func (w *words) Fill(_ time.Duration, b *reliability.Builder) {
	if len(w.waiting) == 0 || !b.Allows(reliability.ClassWindowed) || b.Room() < len(w.all[w.waiting[0]]) {
		return
	}
	b.Append([]byte(w.all[w.waiting[0]]))
	b.Track(reliability.Ref{ID: w.waiting[0]})
	b.Options.Data = true
	w.waiting = w.waiting[1:]
}

func (w *words) Acked(reliability.Ref)  { w.acked++ }
func (w *words) Lost(r reliability.Ref) { w.waiting = append(w.waiting, r.ID) }

// lossyLink is a Sink that drops packet 1, and notes the others for an ACK.
type lossyLink struct {
	number  uint64
	buffer  [1232]byte
	arrived reliability.Ranges
}

func (l *lossyLink) Begin(size int) (uint64, []byte) { return l.number, l.buffer[:size] }

func (l *lossyLink) Commit(n int, _ reliability.SendOptions) int {
	if l.number != 1 {
		fmt.Printf("packet %d: %s\n", l.number, l.buffer[:n])
		l.arrived.Add(reliability.Range{Start: l.number, End: l.number + 1})
	}
	l.number++
	return n
}

// An Engine pulls from a source, writes to a sink, and tells the source what was lost.
func ExampleEngine() {
	source := &words{all: []string{"one", "two", "three"}, waiting: []uint64{0, 1, 2}}
	var link lossyLink
	var engine reliability.Engine
	engine.Init(reliability.EngineConfig{})
	engine.Attach(source)

	const roundTrip = 10 * time.Millisecond
	for now := time.Duration(0); source.acked < len(source.all); now += roundTrip {
		for more := true; more; {
			more = engine.Send(now, &link)
		}
		engine.Ack(now+roundTrip, link.arrived.All(), 0)
	}
	// Output:
	// packet 0: one
	// packet 2: three
	// packet 3: two
}

// stopAndWait is a congestion controller that keeps one packet in flight.
type stopAndWait struct{ packetSize int }

func (c *stopAndWait) OnSent(reliability.SentEvent)   {}
func (c *stopAndWait) OnAck(*reliability.AckEvent)    {}
func (c *stopAndWait) OnPath(e reliability.PathEvent) { c.packetSize = e.PacketSize }
func (c *stopAndWait) Limits() (int, int64)           { return c.packetSize, 0 }

func ExampleCongestion() {
	var engine reliability.Engine
	engine.Init(reliability.EngineConfig{Path: reliability.PathConfig{
		PacketSize: 5,
		Congestion: func() reliability.Congestion { return new(stopAndWait) },
	}})
	engine.Attach(&words{all: []string{"first", "later"}, waiting: []uint64{0, 1}})
	engine.Send(0, new(lossyLink))
	fmt.Println("the rest waits:", engine.HeldBack() == reliability.ClassWindowed)
	// Output:
	// packet 0: first
	// the rest waits: true
}
