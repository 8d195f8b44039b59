package iwp

import (
	"bytes"
	"errors"
	"time"

	"github.com/wiresocket-go/stack/protocols/iwp/codec"
	"github.com/wiresocket-go/stack/protocols/iwp/internal/flow"
	"github.com/wiresocket-go/stack/protocols/iwp/internal/session"
)

// maxAsking bounds the calls of Authorize that are under way.
const maxAsking = 256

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

// greet is the handshake goroutine.
func (l *Listener) greet() {
	defer close(l.greeted)
	defer l.StopAccepting()
	for p := range l.handshakes {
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
}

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
	if len(l.asking) >= maxAsking {
		return errFull
	}
	l.asking[&r] = struct{}{}
	go func() { l.answer(&r, l.authorize(bytes.Clone(r.Peer[:]))) }()
	return nil
}

func (l *Listener) answer(r *flow.Request, allowed bool) {
	l.gateMu.Lock()
	delete(l.asking, r)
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

// full counts the backlog apart, as it keeps connections that have ended.
func (l *Listener) full() bool { return l.stopped || max(l.count(), len(l.backlog)) >= l.maxConns }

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
	_ = l.send(to, datagram) // the dialer asks again
}

// onData takes a D that had no connection when it came.
func (l *Listener) onData(p flow.Packet) error {
	header, err := codec.ParseDataHeader(p.Data)
	if err != nil {
		return err
	}
	if c := l.find(header.Flow); c != nil { // it was queued behind the first
		l.note(p.From.Remote, locked(c, func() error { return c.session.Receive(c.pump.Now(), p.From, p.Data) }))
		c.endBatch()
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
	l.backlog = append(l.backlog, l.attach(s, false))
	l.arrivals.Wake()
	return nil
}
