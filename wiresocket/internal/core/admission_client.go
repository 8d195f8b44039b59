package core

import (
	"fmt"
	"time"

	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// A HelloSource fetches the hello for a new connection. It must not block. It passes the result to
// done later, with the connection's lock held, and then has the connection run.
type HelloSource func(done func(now time.Duration, hello []byte, err error))

// SetHelloSource has a client ask source for each hello, in place of [Settings.Hello].
func (c *Conn) SetHelloSource(source HelloSource) { c.client.getHello = source }

// A greeter is a client's half of admission: it sends the hello, and waits for the welcome.
type greeter struct {
	conn  *Conn
	hello []byte // nil until it is known, and after the welcome
	seq   reliability.Sender
}

// fetchesHello reports whether a client waits for its own hello.
func (c *Conn) fetchesHello() bool {
	return c.awaitsAdmission() && c.profile.(*extendedProfile).feature(admissionFeature).(*greeter).hello == nil
}

// begin gets the hello.
func (g *greeter) begin() {
	if source := g.conn.client.getHello; source != nil {
		source(g.fetched)
	} else {
		g.setHello(g.conn.cfg.Hello)
	}
}

// setHello queues the hello. Its units are its bytes and one more, so that an empty one is sent too.
func (g *greeter) setHello(hello []byte) {
	g.hello = append([]byte{}, hello...)
	g.seq.Lose(g.seq.Take(uint64(len(hello)) + 1))
}

// fetched takes the source's result. After a failure, a client that has been connected dials again.
func (g *greeter) fetched(now time.Duration, hello []byte, err error) {
	c := g.conn
	if c.state != open || !c.awaitsAdmission() || c.profile.(*extendedProfile).started(admissionFeature) != g {
		return // the connection that asked is gone
	}
	switch {
	case len(hello) > wire.MaxHelloSize:
		c.Fail(now, fmt.Errorf("GetHello returned %d bytes, and the limit is %d", len(hello), wire.MaxHelloSize))
	case err == nil:
		g.setHello(hello)
	case c.connected:
		c.client.sendLater(c.link.seal(&wire.Item{Kind: wire.ItemClose, Data: new(wire.Close).Append(nil)}))
		c.client.retry(now)
	default:
		c.Fail(now, fmt.Errorf("GetHello: %w", err))
	}
}

func (g *greeter) receive(_ time.Duration, _ *arrival, it *wire.Item) error {
	if it.Kind == wire.ItemWelcome && g.conn.awaitsAdmission() {
		g.hello = nil
		g.seq.Reset(0)
		g.conn.profile.(*extendedProfile).startChannels()
	}
	return nil
}

func (g *greeter) Next(time.Duration) (reliability.Class, time.Duration) {
	if _, due := g.seq.NextLost(); due {
		return reliability.ClassWindowed, Never
	}
	return reliability.ClassNone, Never
}

func (g *greeter) Fill(_ time.Duration, b *reliability.Builder) {
	span, due := g.seq.NextLost()
	if !due || !b.Allows(reliability.ClassWindowed) {
		return
	}
	frame := b.Bytes()
	if len(frame) == 0 {
		frame = append(frame, 0) // it names no channel
	}
	// Nothing is known of the path yet, so the packets stay small.
	room := min(cap(frame), exchangePacketSize-overhead) - len(frame) - wire.MaxPartOverhead
	if room <= 0 {
		return
	}
	span.End = min(span.End, span.Start+uint64(room))
	part := wire.Part{Size: len(g.hello), Offset: int(span.Start), Data: g.hello[span.Start:min(int(span.End), len(g.hello))]}
	b.SetBytes(part.AppendItem(frame, wire.ItemHello))
	b.Track(reliability.Ref{Span: span})
	g.seq.Resend(span)
}

func (g *greeter) Acked(ref reliability.Ref) { g.seq.Ack(ref.Span) }
func (g *greeter) Lost(ref reliability.Ref)  { g.seq.Lose(ref.Span) }
