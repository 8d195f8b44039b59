package session

import (
	"slices"
	"time"

	"github.com/wiresocket-go/stack/protocols/iwp/internal/inner"
)

const (
	maxControl      = 64 // unsent messages other than s, t and their q
	maxUnreadRoutes = 16
)

// queue has an inner message sent once, ahead of any fragment.
func (s *Session) queue(p []byte) error {
	if s.err != nil || s.control.Len() >= maxControl {
		return s.blocked()
	}
	s.control.Push(struct{}{}, p)
	return nil
}

// repeat queues a message, or drops it if the queue is full. A timer on one side repeats it.
func (s *Session) repeat(p []byte) { _ = s.queue(p) }

// Negotiate has a u sent until the peer answers.
func (s *Session) Negotiate(now time.Duration) { s.upgradeAt = min(s.upgradeAt, now) }

// Negotiated returns the answer to the last Negotiate.
func (s *Session) Negotiated() (inner.Versions, error) {
	if s.upgradeAt != never {
		return inner.Versions{}, s.blocked()
	}
	return s.versions, nil
}

func (s *Session) expireUpgrade(now time.Duration) {
	if now >= s.upgradeAt {
		s.repeat(inner.Versions{Low: inner.Version, High: inner.Version}.Append(nil, inner.CmdUpgrade))
		s.upgradeAt = now + s.rto()
	}
}

func (s *Session) onUpgrade(wanted inner.Versions) error {
	answer := inner.Versions{High: inner.Version}
	if wanted.Low <= inner.Version && inner.Version <= wanted.High {
		answer.Low = inner.Version
	}
	return s.queue(answer.Append(nil, inner.CmdVersion))
}

func (s *Session) onVersion(answer inner.Versions) {
	s.versions = answer
	s.upgradeAt = never
}

// SendRoutes sends an n, of routes that the caller has verified.
func (s *Session) SendRoutes(routes []inner.Route) error {
	return s.queue(inner.AppendRoutes(nil, routes))
}

// RecvRoutes returns the routes of the oldest unread n.
func (s *Session) RecvRoutes() ([]inner.Route, error) {
	if len(s.routes) == 0 {
		return nil, s.blocked()
	}
	routes := s.routes[0]
	s.routes = slices.Delete(s.routes, 0, 1)
	return routes, nil
}

func (s *Session) onRoutes(now time.Duration, p []byte) error {
	routes, err := inner.ParseRoutes(p)
	if err != nil {
		return err
	}
	allowed := s.spendCurveOps(now, len(routes))
	if !allowed {
		return errOverLimit
	}
	if err := inner.VerifyRoutes(routes); err != nil {
		return err
	}
	if len(s.routes) == maxUnreadRoutes { // the oldest makes room
		s.routes = slices.Delete(s.routes, 0, 1)
		s.stats.PacketsDropped++
	}
	s.routes = append(s.routes, routes)
	return nil
}
