//go:build !race

package sim

import (
	"slices"
	"time"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/wiresocket/internal/core"
)

// This file draws a run's streams, and what the application does at each end of one.

// A farewell is what a side does once it has written all its bytes.
type farewell uint8

const (
	halfClose   farewell = iota // and close at the end of its reading
	closeAtOnce                 // whatever is unread
	closeLast                   // say nothing until its reading has ended
	farewells
)

// A script is what one side of a stream sets out to do.
type script struct {
	Size, Chunk, ReadSize int
	Priority              int
	Farewell              farewell
	PauseAfter            int           // bytes read
	Pause                 time.Duration // of the reader; zero for none
	QuitAfter             time.Duration // from the stream's opening here; zero for never
	Aborts                bool          // when it quits. Otherwise it closes
	Code                  uint64
}

// drawStreamLimits makes it likely that streams run into each of their bounds.
func (r *run) drawStreamLimits(s *core.Settings) {
	s.V1Only = s.V1Only && r.chance(0.2)
	if r.chance(0.6) {
		s.MaxStreams = spread(r, 1, 12)
	}
	if r.chance(0.7) {
		credit := spread(r, core.MinCredit, 256<<10)
		s.Limits = channel.Limits{Buffer: r.drawStreamBuffer(), FirstCredit: max(core.MinCredit, credit>>r.rand.IntN(3)), MaxCredit: credit}.WithDefaults()
	}
}

// drawStreamBuffer returns a buffer that is as small as the flows' largest event allows, or a little more.
func (r *run) drawStreamBuffer() int {
	least := core.MinBuffer
	for _, f := range r.flows {
		least = max(least, 2*slices.Max(f.sizes))
	}
	return spread(r, least, 2*least)
}

func (r *run) drawStreams() {
	count := spread(r, 1, 60)
	largest := 1 + spread(r, 100_000, 3_000_000)/count
	together, start := r.chance(0.5), r.moment()
	for range count {
		x := &exchange{byClient: r.chance(0.5) && !r.shape.ListenOnly, openAt: start}
		if !together {
			x.openAt = r.moment()
		}
		for i := range x.sides {
			x.sides[i] = &side{script: r.drawScript(largest), offset: r.rand.IntN(patternPeriod)}
		}
		opener, acceptor := x.sides[0], x.sides[1]
		opener.peer = acceptor
		acceptor.peer = opener
		if opener.Farewell == closeLast && acceptor.Farewell == closeLast {
			opener.Farewell = halfClose // or each would wait for the other
		}
		r.fault(x.openAt, "a stream is due", r.poke)
		r.note("stream %d (by client: %v): %+v, %+v", len(r.exchanges), x.byClient, opener.script, acceptor.script)
		opener.number = len(r.exchanges)
		acceptor.number = len(r.exchanges)
		r.exchanges = append(r.exchanges, x)
	}
}

func (r *run) drawScript(largest int) script {
	s := script{Chunk: spread(r, 100, maxChunk), ReadSize: spread(r, 100, maxChunk), Priority: r.rand.IntN(3) - 1, Code: r.rand.Uint64() >> r.rand.IntN(65)}
	if r.chance(0.5) {
		s.Farewell = farewell(r.rand.IntN(int(farewells)))
	}
	switch {
	case r.chance(0.5):
		s.Size = r.rand.IntN(largest)
	case r.chance(0.7):
		s.Size = spread(r, 1, largest)
	}
	if r.chance(0.35) {
		s.PauseAfter = spread(r, 1, largest) - 1
		s.Pause = spread(r, 10*ms, 5*time.Second)
	}
	if r.chance(0.2) {
		s.QuitAfter = spread(r, ms/10, busyFor)
		s.Aborts = r.chance(0.7)
	}
	return s
}
