//go:build !race

package sim

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/wiresocket/internal/core"
)

// This file is the server's Admit, and what a run checks about who gets a connection.

var (
	errUnwelcome = errors.New("this client is not welcome")
	errNoTicket  = errors.New("the issuer has no ticket")
)

// admissions is a run's account of its keys, hellos and decisions.
type admissions struct {
	dialled   crypto.PublicKey // the server's key that the client has
	tickets   map[string]int   // what GetHello has returned and Admit has not seen; nil without GetHello
	verdicts  []*verdict       // on the client, and not on the occupant
	noTicket  bool             // GetHello has failed
	undecided bool             // a decision takes longer than the server waits
}

// A verdict is one call of Admit. It becomes the Value of the connection.
type verdict struct {
	conn     *conn // nil in plain v1, where the decision comes first
	admits   bool
	code     uint64
	decided  bool // while the connection still waited
	released bool // the server has said that it needs no decision any more
	accepted bool
}

func (v *verdict) decision() core.Decision {
	if v.admits {
		return core.Decision{Value: v}
	}
	return core.Decision{Err: errUnwelcome, Reason: core.Reason{Code: v.code}}
}

// A closeError is the end of a connection that the peer has closed, with the code that it gave.
type closeError struct {
	error
	code uint64
}

func (e closeError) Unwrap() error { return e.error }

func newCloseError(reason core.Reason, cause error) error {
	return closeError{errors.Join(channel.ErrClosedByPeer, cause), reason.Code}
}

// postQuantum reports whether two ends agree on the post-quantum exchange.
func postQuantum(a, b *core.Settings) bool {
	return !a.V1Only && !b.V1Only && min(a.PostQuantum, b.PostQuantum) != core.PostQuantumOff
}

// compatible reports whether each end offers the profile and the exchange that the other requires.
func compatible(a, b *core.Settings) bool {
	if (a.RequireExtended || b.RequireExtended) && (a.V1Only || b.V1Only) {
		return false
	}
	return max(a.PostQuantum, b.PostQuantum) != core.PostQuantumRequired || postQuantum(a, b)
}

func (r *run) isClient(key crypto.PublicKey) bool { return key == r.clientKey }

// judge checks a request, and draws the verdict on it. c is nil in plain v1.
func (r *run) judge(c *conn, request core.Request) *verdict {
	v := &verdict{conn: c, admits: true}
	if !r.isClient(request.Key) {
		return v
	}
	if request.ServerKey != r.dialled {
		r.failf("admission: the request names a key of the server's that was not dialled")
	}
	if c != nil && slices.ContainsFunc(r.verdicts, func(other *verdict) bool { return other.conn == c }) {
		r.failf("admission: Admit runs twice for one connection")
	}
	if !r.takeHello(c, request.Hello) {
		r.failf("admission: a hello of %d bytes is not the client's, or has been used", len(request.Hello))
	}
	v.admits = r.chance(0.8)
	v.code = r.rand.Uint64()
	r.verdicts = append(r.verdicts, v)
	r.note("at %v: Admit is asked (v1: %v), and will admit: %v", r.now, c == nil, v.admits)
	return v
}

// takeHello reports whether the client has sent this hello. Each of GetHello's counts once.
func (r *run) takeHello(c *conn, hello []byte) bool {
	switch {
	case c == nil:
		return len(hello) == 0
	case r.tickets == nil:
		return bytes.Equal(hello, r.clientEnd.conn.host.cfg.Hello)
	default:
		r.tickets[string(hello)]--
		return r.tickets[string(hello)] >= 0
	}
}

// decideNow is Admit in plain v1.
func (r *run) decideNow(request core.Request) core.Decision {
	v := r.judge(nil, request)
	v.decided = true
	v.released = true
	return v.decision()
}

// decideLater is Admit in the extended profile. It answers even after it has been cancelled.
func (r *run) decideLater(c *conn, request core.Request, done func(time.Duration, core.Decision)) (cancel func()) {
	v := r.judge(c, request)
	at := r.now
	if r.isClient(request.Key) {
		at += r.drawDecisionTime()
	}
	r.fault(at, fmt.Sprintf("Admit returns (admits: %v)", v.admits), func() {
		v.decided = !v.released
		done(r.now, v.decision())
		c.host.serve()
		if v.decided && v.admits && !v.accepted && (!r.shape.FullServer || !errors.Is(c.Err(), core.ErrOverloaded)) {
			r.failf("admission: an admitted client has not reached Accept: %w", c.Err())
		}
	})
	return func() { v.released = true }
}

// checkAccepted requires that the server was right to give c to its application.
func (r *run) checkAccepted(c *conn) {
	if r.shape.Admission {
		v, _ := c.Value().(*verdict)
		if v == nil || !v.admits || v.accepted || v.conn != nil && (v.conn != c || !v.decided) {
			r.failf("admission: a connection reaches Accept with the verdict %+v", v)
			return
		}
		v.accepted = true
	}
	if conns := c.host.server.Stats().Conns; conns > c.host.limits.Conns {
		r.failf("admission: the server has %d connections, and its limit is %d", conns, c.host.limits.Conns)
	}
	if !r.isClient(c.Peer()) {
		return
	}
	client := r.clientEnd.conn.host.cfg
	if r.mismatched() || c.host.cfg.RequireExtended && !compatible(client, c.host.cfg) {
		r.failf("keys: a client reaches Accept without what the server requires")
	}
	if has := c.Features()&core.FeaturePostQuantum != 0; has != postQuantum(client, c.host.cfg) {
		r.failf("keys: the connection is post-quantum: %v, against the settings", has)
	}
}

// checkClientAdmitted requires that a client which waits for a welcome connects only after one.
func (r *run) checkClientAdmitted() {
	c := r.clientEnd.conn
	switch {
	case !c.Connected():
	case r.mismatched(), c.host.cfg.PostQuantum == core.PostQuantumRequired && c.Features()&core.FeaturePostQuantum == 0:
		r.failf("keys: the client has connected without what it requires")
	case r.shape.Admission && r.serverEnd == nil && len(r.servers) == 1 && c.Stats().Extended:
		r.failf("admission: the client has connected, and the server has not accepted it")
	}
}

// turnedAway reports whether something that was drawn explains why the client's connection has
// ended with err.
func (r *run) turnedAway(err error) bool {
	client := r.clientEnd.conn
	refused := slices.ContainsFunc(r.verdicts, func(v *verdict) bool { return v.decided && !v.admits })
	full := r.server.endpoint.Count(core.TooManyConns) > 0
	switch {
	case r.mismatched() || !compatible(client.host.cfg, r.server.cfg):
		return errors.Is(err, core.ErrTimeout) || errors.Is(err, errors.ErrUnsupported)
	case client.host.cfg.V1Only || r.server.cfg.V1Only: // it is told no cause
		return refused || full
	case errors.Is(err, core.ErrOverloaded):
		return (full || r.undecided || r.shape.Admission && r.outages > 10*time.Second) && !client.host.cfg.Persistent
	case errors.Is(err, errNoTicket):
		return r.noTicket
	default:
		return refused && (errors.Is(err, core.ErrRefused) || r.outages > 0)
	}
}

// checkVerdicts requires that the client has learnt the verdict on it, and no other.
func (r *run) checkVerdicts() {
	client := r.clientEnd.conn
	err := client.Err()
	if closed, ok := errors.AsType[closeError](err); ok && errors.Is(err, core.ErrRefused) &&
		!slices.ContainsFunc(r.verdicts, func(v *verdict) bool { return v.decided && !v.admits && v.code == closed.code }) {
		r.failf("admission: the client is refused with the code %d, which Admit never gave", closed.code)
	}
	if r.disrupted || r.outages > 0 || !client.Stats().Extended {
		return
	}
	if len(r.verdicts) > 1 && !r.undecided && !r.shape.FullServer {
		r.failf("admission: Admit has run %d times for one dial", len(r.verdicts))
	}
	for _, v := range r.verdicts {
		if v.decided && !v.admits && !errors.Is(err, core.ErrRefused) || v.accepted && !client.Connected() {
			r.failf("admission: the client has not learnt the verdict (admits: %v): %w", v.admits, err)
		}
	}
}

// checkAdmissionLeaks expects that no decision is awaited, and that no host routes a session.
func (r *run) checkAdmissionLeaks() {
	if slices.ContainsFunc(r.verdicts, func(v *verdict) bool { return !v.released }) {
		r.failf("memory: the context of a decision has not ended")
	}
	for _, h := range append(slices.Clone(r.servers), r.clientEnd.conn.host) {
		routed := reflect.ValueOf(h.endpoint).Elem().FieldByName("conns").FieldByName("size").FieldByName("v").Int()
		if routed != 0 {
			r.failf("memory: %v still routes %d indices", h.addr, routed)
		}
	}
}
