package core

import (
	"container/list"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// FeatureAdmission says of a server that it decides on each new connection, and of a client
// that it sends a hello and waits for that decision.
const FeatureAdmission Features = 32

var (
	// ErrRefused is the cause of a close by which a server's application refuses a client.
	ErrRefused = errors.New("refused")
	// ErrUndecided says that the application has not decided on a client in time, or is deciding
	// on too many. The client is told that the server is overloaded.
	ErrUndecided = fmt.Errorf("%w: no decision on the client's hello", ErrOverloaded)
)

// A Request is what the application decides on.
type Request struct {
	Key, ServerKey crypto.PublicKey
	Addr           netip.AddrPort
	Hello          []byte
}

// A Decision is the application's answer to a [Request].
type Decision struct {
	Value  any   // of a connection that is admitted
	Err    error // why it is not; the client learns only whether this is [ErrUndecided]
	Reason Reason
}

// close returns what to tell a client that is not admitted, and the error of its connection.
func (d *Decision) close() (wire.Close, error) {
	if errors.Is(d.Err, ErrUndecided) {
		return closeFor(ErrOverloaded), d.Err
	}
	return wire.Close{Cause: wire.CauseRefused, Code: d.Reason.Code, Text: []byte(d.Reason.Text)}, fmt.Errorf("not admitted: %w", d.Err)
}

// An admitter is a server's half of admission in the extended profile. It holds a new connection
// back from the application until that has decided on the hello, and then tells the client.
type admitter struct {
	conn      *Conn
	hello     assembly
	serverKey crypto.PublicKey
	giveUpAt  time.Duration

	listed     *list.Element // in Server.pending, under its lock
	cancel     func()        // ends the decision, while one is under way
	welcomeDue bool
}

// newAdmission makes the half of admission that c needs.
func newAdmission(c *Conn) feature {
	if c.client != nil {
		return &greeter{conn: c}
	}
	return &admitter{conn: c}
}

// hold begins the wait. A client without the feature sends no hello, which counts as an empty one.
func (a *admitter) hold(now time.Duration) {
	c, s := a.conn, a.conn.member.server
	a.serverKey = c.member.response.serverKey
	a.giveUpAt = after(now, c.cfg.AdmitTimeout)
	if c.features&FeatureAdmission == 0 {
		a.hello.data = []byte{}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	a.listed = s.pending.PushBack(c)
	if s.pending.Len() > s.limits.Unconfirmed {
		s.driver.SweepAt(now)
	}
}

func (a *admitter) receive(_ time.Duration, _ *arrival, it *wire.Item) error {
	if it.Kind != wire.ItemHello || !a.conn.awaitsAdmission() || a.cancel != nil {
		return nil
	}
	return a.hello.add(it.Data)
}

// runTimers runs while the connection is held. It asks the application once the hello is
// whole, and the client's address is proven.
func (a *admitter) runTimers(now time.Duration) {
	c := a.conn
	switch {
	case now >= a.giveUpAt:
		c.Fail(now, ErrUndecided)
	case a.cancel == nil && a.hello.whole() && c.link.route.Validated():
		request := Request{Key: c.peer, ServerKey: a.serverKey, Addr: c.RemoteAddr(), Hello: a.hello.data}
		a.hello = assembly{}
		a.cancel = c.member.server.app.Admit(request, a.decide)
	}
}

// decide takes the application's decision. The caller holds no lock.
func (a *admitter) decide(now time.Duration, d Decision) {
	c := a.conn
	c.Lock()
	if c.state == open && c.awaitsAdmission() {
		a.apply(now, &d)
	}
	c.Unlock()
	c.Runner.Run(now)
}

func (a *admitter) apply(now time.Duration, d *Decision) {
	c, s := a.conn, a.conn.member.server
	if d.Err != nil {
		c.endpoint.count(NotAdmitted)
		reason, err := d.close()
		c.end(now, err, reason)
		return
	}
	a.release()
	s.mu.Lock()
	room, refusal := s.hasRoom(), s.refusal()
	if room {
		s.enqueue(c)
	}
	s.mu.Unlock()
	if !room {
		c.end(now, ErrOverloaded, refusal)
		return
	}
	c.member.setValue(d.Value)
	a.welcomeDue = c.features&FeatureAdmission != 0
	c.profile.(*extendedProfile).startChannels()
}

// release ends the wait, whatever its outcome.
func (a *admitter) release() {
	s := a.conn.member.server
	a.hello = assembly{}
	if a.cancel != nil {
		a.cancel()
		a.cancel = nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	unlist(&s.pending, &a.listed)
}

// releaseAdmission frees what a connection that has ended holds for its admission.
func (c *Conn) releaseAdmission() {
	if !c.awaitsAdmission() {
		return
	}
	if a, ok := c.profile.(*extendedProfile).started(admissionFeature).(*admitter); ok {
		a.release()
	}
}

func (a *admitter) Next(time.Duration) (reliability.Class, time.Duration) {
	return controlIf(a.welcomeDue), Never
}

func (a *admitter) Fill(_ time.Duration, b *reliability.Builder) {
	if a.welcomeDue && addItem(b, &wire.Item{Kind: wire.ItemWelcome}, true) {
		a.welcomeDue = false
		b.Track(reliability.Ref{})
	}
}

func (*admitter) Acked(reliability.Ref)  {}
func (a *admitter) Lost(reliability.Ref) { a.welcomeDue = true }

// trimPending ends the connections that have waited longest for admission, while too many do.
// Refusing the newest would let a few slow clients keep everybody out. The caller holds no lock.
func (s *Server) trimPending(now time.Duration) {
	for {
		s.mu.Lock()
		if s.pending.Len() <= s.limits.Unconfirmed {
			s.mu.Unlock()
			return
		}
		c := s.pending.Front().Value.(*Conn)
		s.mu.Unlock()

		c.Lock()
		if c.awaitsAdmission() {
			s.endpoint.count(UnconfirmedEvicted)
			c.Fail(now, ErrUndecided)
		}
		c.Unlock()
		c.Runner.Run(now)
	}
}

// Value returns what the application gave for the connection when it admitted it.
func (c *Conn) Value() any {
	if c.member == nil || c.member.value == nil {
		return nil
	}
	return *c.member.value
}

func (m *member) setValue(value any) {
	if value != nil {
		m.value = &value
	}
}
