package iwp

import (
	"bytes"
	"errors"
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/protocols/iwp/codec"
	"github.com/wiresocket-go/stack/protocols/iwp/internal/flow"
	"github.com/wiresocket-go/stack/protocols/iwp/internal/session"
)

// maxAuthorizing bounds the calls of Authorize that are under way.
const maxAuthorizing = 256

var errFull = errors.New("no room for another handshake or connection")

// admit applies the limits per source, before any signature is looked at.
func (l *Listener) admit(p flow.Packet) bool {
	switch source := p.From.Remote.Addr(); codec.Command(p.Data[0]) {
	case codec.Obtain:
		return l.opens.Allow(l.clock.Now(), source)
	case codec.Establish:
		return l.followUps.Allow(l.clock.Now(), source)
	case codec.Data: // peers that we have forgotten send on, and must not use up the limit
		header, err := codec.ParseDataHeader(p.Data)
		return err == nil && l.gate.Knows(header.Flow) && l.followUps.Allow(l.clock.Now(), source)
	default:
		return false
	}
}

// handle checks the signatures of a packet, and answers it.
func (l *Listener) handle(p flow.Packet) {
	var err error
	switch codec.Command(p.Data[0]) {
	case codec.Obtain:
		err = l.onObtain(p)
	case codec.Establish:
		err = l.onEstablish(p)
	default:
		err = l.onData(p)
	}
	if err != nil {
		l.drop(p.From.Remote, err)
	}
}

func (l *Listener) socketClosed() { l.StopAccepting() }

func (l *Listener) onObtain(p flow.Packet) error {
	r, err := l.gate.Screen(time.Now(), p)
	if err != nil {
		return err
	}
	if r.Refusal != "" || l.authorize == nil {
		l.answer(&r, true)
		return nil
	}
	l.gateMu.Lock()
	defer l.gateMu.Unlock()
	if len(l.authorizing) >= maxAuthorizing {
		return errFull
	}
	l.authorizing[&r] = struct{}{}
	go func() { l.answer(&r, l.authorize(bytes.Clone(r.Peer[:]))) }()
	return nil
}

func (l *Listener) answer(r *flow.Request, allowed bool) {
	l.gateMu.Lock()
	delete(l.authorizing, r)
	switch {
	case !allowed:
		r.Refusal = flow.Denied
	case r.Refusal == "" && l.full():
		r.Refusal = flow.Busy
	}
	reply, err := l.gate.Answer(l.clock.Now(), time.Now(), *r)
	l.gateMu.Unlock()
	if err != nil {
		l.drop(r.From.Remote, err)
		return
	}
	l.reply(r.From, reply, r.Refusal)
}

// full counts the accept queue apart, as it keeps connections that have ended.
func (l *Listener) full() bool { return l.stopped || max(l.conns.Len(), l.accepts.Len()) >= l.maxConns }

func (l *Listener) onEstablish(p flow.Packet) error {
	l.gateMu.Lock()
	reply, refusal, err := l.gate.Establish(l.clock.Now(), time.Now(), p)
	l.gateMu.Unlock()
	if err == nil {
		l.reply(p.From, reply, refusal)
	}
	return err
}

func (l *Listener) reply(to session.Address, datagram []byte, refusal string) {
	if refusal != "" {
		l.rejected.Add(1)
		l.note(to.Remote, Rejection(refusal))
	}
	// A failure counts as loss: the dialer asks again.
	l.note(to.Remote, l.socket.WriteBatch([]batchio.Message{{Data: datagram, Addr: to.Remote, Local: to.Local}}))
}

// onData takes a D that had no connection when it came.
func (l *Listener) onData(p flow.Packet) error {
	header, err := codec.ParseDataHeader(p.Data)
	if err != nil {
		return err
	}
	if c, ok := l.conns.Load(header.Flow); ok { // it was queued behind the first
		c.pump.Lock()
		defer c.pump.Unlock()
		l.note(p.From.Remote, c.session.Receive(c.pump.Now(), p.From, p.Data))
		c.wake()
		c.pump.Run()
		return nil
	}
	l.gateMu.Lock()
	defer l.gateMu.Unlock()
	if l.full() {
		return errFull
	}
	s, err := l.gate.Confirm(l.clock.Now(), p, l.session)
	if err != nil {
		return err
	}
	l.accepts.Push(l.attach(s, false)) // full has shown that there is room
	return nil
}
