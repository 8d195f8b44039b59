package conformance

import (
	"math"
	"net/netip"

	"github.com/wiresocket-go/stack/transport"
)

type routeAnswer struct {
	Addr      string   `json:"addr"`
	Moved     bool     `json:"moved"`
	Validated bool     `json:"validated"`
	Budget    *int     `json:"budget"`
	Previous  *string  `json:"previous"`
	Challenge *uint64  `json:"challenge,string"`
	Deadline  msAnswer `json:"deadline_ms"`
}

// routeScript is the state of an address_validation case.
type routeScript struct {
	route transport.Route
	pto   msInput
}

func startRoute(c struct {
	Addr      string  `vector:"addr"`
	Validated bool    `vector:"validated"`
	Received  uint16  `vector:"received"`
	PTO       msInput `vector:"pto_ms"`
}) (func(timedOperation) (routeAnswer, error), error) {
	remote, err := netip.ParseAddrPort(c.Addr)
	r := &routeScript{route: transport.NewRoute(transport.Address{Remote: remote}), pto: c.PTO}
	if !c.Validated {
		r.route = transport.NewUnvalidatedRoute(transport.Address{Remote: remote}, int(c.Received))
	}
	return r.step, at("addr", err)
}

func (r *routeScript) step(s timedOperation) (routeAnswer, error) {
	moved, err := r.apply(s)
	answer := routeAnswer{
		Addr:      r.route.Address().Remote.String(),
		Moved:     moved,
		Validated: r.route.Validated(),
		Deadline:  msAnswer(r.route.Deadline()),
	}
	if budget := r.route.Budget(); budget != math.MaxInt {
		answer.Budget = &budget
	}
	if previous, ok := r.route.Previous(); ok {
		answer.Previous = new(previous.Remote.String())
	}
	if challenge, ok := r.route.Challenge(); ok {
		answer.Challenge = &challenge
	}
	return answer, err
}

func (r *routeScript) apply(s timedOperation) (moved bool, err error) {
	switch s.Op {
	case "received":
		return r.received(s)
	case "sent":
		return false, withFields(s.Fields, func(f struct {
			Size uint16 `vector:"size"`
		}) {
			r.route.Sent(int(f.Size))
		})
	case "challenge":
		return false, withFields(s.Fields, func(f struct {
			Value uint64 `vector:"value"`
		}) {
			r.route.SetChallenge(f.Value)
		})
	case "validate":
		r.route.MarkValidated()
		return false, nil
	case "expire":
		return r.route.Expire(s.At.duration()), nil
	}
	return false, unknownOperation(s.Op)
}

func (r *routeScript) received(s timedOperation) (moved bool, err error) {
	f, err := decode[struct {
		From   string `vector:"from"`
		Size   uint16 `vector:"size"`
		Newest bool   `vector:"newest"`
	}](s.Fields)
	if err != nil {
		return false, err
	}
	from, err := netip.ParseAddrPort(f.From)
	if err != nil {
		return false, at("from", err)
	}
	return r.route.Received(s.At.duration(), transport.Address{Remote: from}, int(f.Size), f.Newest, r.pto.duration()), nil
}
