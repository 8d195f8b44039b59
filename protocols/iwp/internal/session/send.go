package session

import (
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/protocols/iwp/codec"
	"github.com/wiresocket-go/stack/protocols/iwp/internal/inner"
)

// Pull implements drive.Core.
func (s *Session) Pull(now time.Duration, out *batchio.Batch) (more bool) {
	if s.err == nil {
		s.expire(now)
	}
	if !s.pullControl(now, out) || !s.pullAcks(now, out) {
		return true
	}
	return s.err == nil && (!s.pullProbe(now, out) || !s.pullFragments(now, out))
}

// Deadline implements drive.Core.
func (s *Session) Deadline() time.Duration {
	if s.err != nil {
		return never
	}
	return min(s.keepalive.deadline(), s.ackTimer.Deadline(), s.paceAt, s.path.Deadline(),
		s.poll.deadline(s.rto()), s.tx.at, s.rx.deadline(), s.rates.deadline(), s.upgradeAt, s.previous.probeAt)
}

func (s *Session) expire(now time.Duration) {
	s.settle()
	if s.path.Expire(now, &s.out) {
		s.backedOff = true
	}
	if now >= s.poll.deadline(s.rto()) {
		s.out.poll()
		s.poll = backoff{never, s.poll.timeouts + 1}
	}
	s.rx.expire(now)
	s.expireAdvice(now)
	s.expireKeepalive(now)
	s.expireRotation(now)
	s.expireUpgrade(now)
}

// Each of the pull methods returns false if the batch filled up before it was done.

func (s *Session) pullControl(now time.Duration, out *batchio.Batch) bool {
	for ; s.control.Len() > 0; s.control.Drop() {
		_, p := s.control.Peek()
		if out.Next(maxPacket) == nil {
			return false
		}
		s.seal(now, out, p)
	}
	return true
}

// pullAcks sends all that are owed once any is due, so that none overtakes another.
func (s *Session) pullAcks(now time.Duration, out *batchio.Batch) bool {
	if !s.OwesAck() && now < s.ackTimer.Deadline() {
		return true
	}
	done := s.in.flush(func(a inner.Ack) bool {
		p := s.room(out)
		if p != nil {
			s.seal(now, out, a.Append(p))
		}
		return p != nil
	})
	if done {
		s.ackTimer.Sent(now)
	}
	return done
}

func (s *Session) pullFragments(now time.Duration, out *batchio.Batch) bool {
	s.paceAt = never
	paced, window := s.path.Allowance(now)
	for paced > 0 && window > 0 {
		if !s.out.ready() {
			s.path.Idle()
			return true
		}
		p := s.room(out)
		if p == nil {
			return false
		}
		fragment, packet := s.out.take()
		packet.Size = s.seal(now, out, fragment.Append(p))
		s.sendErrors.lastHadData = true
		s.path.Sent(now, packet)
		if packet.Ambiguous {
			s.stats.PacketsResent++
		}
		paced, window = paced-packet.Size, window-packet.Size
	}
	if window > 0 && s.out.ready() {
		s.paceAt = s.path.NextSend(now)
	}
	return true
}

// room returns where the next packet's inner message goes, or nil if out is full.
func (s *Session) room(out *batchio.Batch) []byte {
	buf := out.Next(maxPacket)
	if buf == nil {
		return nil
	}
	at := s.prefix() + codec.DataHeaderSize
	return buf[at:at]
}

func (s *Session) prefix() int {
	if s.obfuscator != nil {
		return codec.ObfuscationSize
	}
	return 0
}

// seal adds the D for an inner message to out, which has room, and returns its size.
func (s *Session) seal(now time.Duration, out *batchio.Batch, p []byte) int {
	return s.sealTo(now, out, s.terms.Address, p)
}

func (s *Session) sealTo(now time.Duration, out *batchio.Batch, to Address, p []byte) int {
	if out.Len() == 0 {
		s.sendErrors.lastHadData = false
	}
	header := codec.DataHeader{Flow: s.terms.Flow, Counter: s.counter}
	_, _ = s.nonces.Read(header.Random[:]) // a ChaCha8 never fails
	buf := out.Next(maxPacket)
	packet := s.tx.current.Seal(buf[s.prefix():s.prefix()], header, p)
	if s.obfuscator != nil {
		packet, _ = s.obfuscator.Wrap(buf[:0], packet, s.nonces) // nor here
	}
	out.Add(len(packet), to.Remote, to.Local)
	s.counter++
	s.stats.PacketsSent++
	s.rates.sent.add(now, len(packet))
	return len(packet)
}
