package core

import (
	"bytes"
	"time"

	"github.com/wiresocket-go/stack/wire"
)

// maxGraves bounds the graveyard. A client whose grave has gone early is told
// that its name is unknown, instead of the reason.
const maxGraves = 1 << 14

// maxGraveText bounds the text that a grave keeps.
const maxGraveText = 256

// A graveyard remembers why connections ended, for clients that have missed it.
type graveyard struct {
	reasons map[name]wire.Close
	order   []grave // oldest first
}

type grave struct {
	name  name
	until time.Duration
}

func (g *graveyard) find(n name) (wire.Close, bool) {
	reason, ok := g.reasons[n]
	return reason, ok
}

// sweep removes what is due or too much, and returns when the next is due.
func (g *graveyard) sweep(now time.Duration) time.Duration {
	for ; len(g.order) > 0; g.order = g.order[1:] {
		first := g.order[0]
		if _, kept := g.reasons[first.name]; kept && first.until > now && len(g.order) <= maxGraves {
			return first.until
		}
		delete(g.reasons, first.name)
	}
	*g = graveyard{}
	return Never
}

// bury keeps the reason for which c ends, for the resume period.
func (s *Server) bury(now time.Duration, c *Conn, reason wire.Close) {
	s.mu.Lock()
	defer s.mu.Unlock()
	g, n := &s.graves, c.name()
	if s.names[n] != c {
		return
	}
	if g.reasons == nil {
		g.reasons = make(map[name]wire.Close)
	}
	reason.Text = bytes.Clone(cutText(reason.Text, maxGraveText))
	g.reasons[n] = reason
	g.order = append(g.order, grave{n, after(now, s.cfg.ResumePeriod)})
	s.host.SweepAt(g.sweep(now))
}

// unbury forgets a reason that the client has confirmed.
func (s *Server) unbury(c *Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.names[c.name()] == c {
		delete(s.graves.reasons, c.name())
	}
}
