package session

import (
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/protocols/iwp/codec"
	"github.com/wiresocket-go/stack/reliability"
)

// Pull implements drive.Core.
func (s *Session) Pull(now time.Duration, out *batchio.Batch) (more bool) {
	if s.err == nil {
		s.expire(now)
	}
	k := sinks.get()
	*k = sink{session: s, now: now, out: out}
	for again := true; again && !k.full; {
		again = s.engine.Send(now, k)
	}
	more = k.full
	*k = sink{}
	sinks.put(k)
	if s.engine.Path().Probes() > 0 {
		s.backedOff = true
	}
	return more
}

// Deadline implements drive.Core.
func (s *Session) Deadline() time.Duration {
	if s.err != nil {
		return never
	}
	return min(s.keepalive.deadline(), s.engine.Deadline(), s.poll.deadline(s.rto()),
		s.tx.at, s.rx.deadline(), s.rates.deadline(), s.upgradeAt, s.previous.probeAt)
}

func (s *Session) expire(now time.Duration) {
	s.reportAcks()
	if now >= s.poll.deadline(s.rto()) {
		s.out.poll()
		s.poll = backoff{never, s.poll.timeouts + 1}
	}
	s.rx.expire(now)
	s.expireAdvice(now)
	s.expireKeepalive(now)
	s.expireRotation(now)
	s.expireUpgrade(now)
	s.expirePrevious(now)
}

// toPrevious is the [reliability.SendOptions] type of a packet for the previous address.
const toPrevious = 1

// sink is the [reliability.Sink] of one Pull. An inner message is written straight into
// the batch, and sealed there as a D. A D holds one message, so each source finishes
// the packet that it writes to.
type sink struct {
	session *Session
	now     time.Duration
	out     *batchio.Batch
	full    bool
}

var sinks pool[sink]

// Begin numbers a packet by the counter in its nonce.
func (k *sink) Begin(int) (number uint64, plaintext []byte) {
	buf := k.out.Next(maxPacket)
	if buf == nil {
		k.full = true
		return 0, nil
	}
	return k.session.counter, buf[k.prefix()+codec.DataHeaderSize:]
}

func (k *sink) Commit(n int, o reliability.SendOptions) (wireSize int) {
	s := k.session
	header := codec.DataHeader{Flow: s.terms.Flow, Counter: s.counter}
	_, _ = s.nonces.Read(header.Random[:]) // a ChaCha8 never fails
	buf := k.out.Next(maxPacket)
	body := buf[k.prefix():]
	packet := s.tx.current.Seal(body[:0], header, body[codec.DataHeaderSize:][:n])
	if s.obfuscator != nil {
		packet, _ = s.obfuscator.Wrap(buf[:0], packet, s.nonces) // it fails only if its reader does
	}
	to := s.route.Address()
	if o.Type == toPrevious {
		to, _ = s.route.Previous()
	}
	s.batchHasData = o.Data || s.batchHasData && k.out.Len() > 0
	k.out.Add(len(packet), to.Remote, to.Local)
	s.counter++
	s.stats.PacketsSent++
	s.rates.sent.add(k.now, len(packet))
	return len(packet)
}

// prefix returns how many bytes come before a D.
func (k *sink) prefix() int {
	if k.session.obfuscator != nil {
		return codec.ObfuscationSize
	}
	return 0
}

// NoteSendResult takes the socket's error, or nil, for the last batch that Pull filled.
func (s *Session) NoteSendResult(err error) { s.sendErrors.Note(err, s.batchHasData) }

// WithSendError adds to cause the error that keeps our packets from leaving, if any does.
func (s *Session) WithSendError(cause error) error {
	return s.sendErrors.Explain(cause, s.Unacked() > 0)
}
