package session

import (
	"errors"
	"time"

	"github.com/wiresocket-go/stack/protocols/iwp/codec"
	"github.com/wiresocket-go/stack/protocols/iwp/internal/inner"
	"github.com/wiresocket-go/stack/reliability"
)

var (
	errReplay    = errors.New("replayed or too old")
	errForged    = errors.New("sealed under no key of this session")
	errOverLimit = errors.New("over a rate limit")
)

// Receive takes a D, which it overwrites. If it returns an error, the packet was
// dropped and has changed nothing, except that [ErrPeerBroken] ends the session.
func (s *Session) Receive(now time.Duration, from Address, packet []byte) error {
	err := s.receive(now, from, packet)
	if err == nil {
		s.stats.PacketsReceived++
		return nil
	}
	s.stats.PacketsDropped++
	if errors.Is(err, ErrPeerBroken) {
		s.End(err)
	}
	return err
}

func (s *Session) receive(now time.Duration, from Address, packet []byte) error {
	header, err := codec.ParseDataHeader(packet)
	switch {
	case err != nil:
		return err
	case s.err != nil:
		return s.err
	case !s.replay.Check(header.Counter):
		return errReplay
	}
	p, key := s.rx.open(now, packet)
	if key == nil {
		return errForged
	}
	if err := s.dispatch(now, p, key, header.Counter == s.expected); err != nil {
		return err
	}
	s.replay.Commit(header.Counter)
	s.promote(now, key)
	s.keepalive.heardAt = now
	s.rates.received.add(now, len(packet))
	if header.Counter >= s.expected {
		s.expected = max(header.Counter+1, header.Counter)
		s.follow(now, from)
	}
	return nil
}

func (s *Session) dispatch(now time.Duration, p []byte, key *codec.Cipher, inOrder bool) error {
	cmd, err := inner.Command(p)
	if err != nil {
		return err
	}
	switch cmd {
	case inner.CmdStart, inner.CmdContinue:
		return s.onFragment(p, inOrder)
	case inner.CmdAck:
		return s.onAck(now, inner.ParseAck(p))
	case inner.CmdKeepalive:
		return s.onKeepalive(now)
	case inner.CmdKeepaliveAck:
		s.onKeepaliveAck(now, inner.ParseKeepalive(p))
	case inner.CmdSlowDown, inner.CmdSpeedUp:
		s.onAdvice(now, cmd, inner.ParseAdvice(p))
	case inner.CmdRotate:
		return s.onRotate(now, inner.ParseRotate(p), key)
	case inner.CmdUpgrade:
		return s.onUpgrade(inner.ParseVersions(p))
	case inner.CmdVersion:
		s.onVersion(inner.ParseVersions(p))
	case inner.CmdRoutes:
		return s.onRoutes(now, p)
	}
	return nil
}

func (s *Session) onFragment(p []byte, inOrder bool) error {
	f, err := inner.ParseFragment(p)
	if err == nil {
		err = s.in.add(&f)
	}
	if err == nil {
		s.engine.Received(reliability.Arrival{Urgent: !inOrder})
		s.engine.Path().Received(len(p))
	}
	return err
}

func (s *Session) onAck(now time.Duration, a inner.Ack) error {
	if a.Flags&inner.AckRotation != 0 {
		s.onRotationAck(now, a)
		return nil
	}
	if now != s.arrivedAt {
		s.reportAcks()
	}
	result, err := s.out.ack(a)
	if err != nil {
		return err
	}
	s.arrivedAt = now
	if result.progress {
		s.ackedAt = now
	}
	if result.timed { // Karn's rule
		s.backedOff = false
	}
	if result.released {
		s.stats.MessagesAcked++
		s.poll.timeouts = 0
	}
	if result.resumed { // the timeouts came from a full peer, and not from the path
		s.endBackoff(now)
	}
	if result.waiting && s.poll.from == never {
		s.poll.from = now
	}
	return nil
}

// reportAcks gives the engine all the q of one batch as a single ACK. Each speaks of one
// message, so taken alone it would make the fragments of the others look overtaken.
func (s *Session) reportAcks() {
	if len(s.out.arrived) > 0 {
		s.engine.Ack(s.arrivedAt, s.out.arrived, -1)
		s.out.arrived = s.out.arrived[:0]
	}
}

// endBackoff resends at once what waits for a timeout that has doubled.
func (s *Session) endBackoff(now time.Duration) {
	if s.backedOff {
		s.reportAcks()
		s.engine.PathChanged(now, reliability.PathOutage)
		s.backedOff = false
	}
}

// spendCurveOps reports whether the peer may cause n more.
func (s *Session) spendCurveOps(now time.Duration, n int) bool {
	if s.curveOps.Available(now) < n {
		return false
	}
	s.curveOps.Take(now, n)
	return true
}
