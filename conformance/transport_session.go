package conformance

import (
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wire"
)

type timersAnswer struct {
	Keepalive msAnswer `json:"keepalive_at_ms"`
	Timeout   msAnswer `json:"timeout_at_ms"`
	Rekey     msAnswer `json:"rekey_at_ms"`
}

func startTimers(c struct {
	Start     msInput `vector:"start_ms"`
	Keepalive msInput `vector:"keepalive_ms"`
	Timeout   msInput `vector:"timeout_ms"`
	Rekey     msInput `vector:"rekey_ms"`
}) (func(timedOperation) (timersAnswer, error), error) {
	timers := transport.NewTimers(c.Start.duration(), transport.TimerConfig{
		KeepaliveInterval: c.Keepalive.duration(),
		SessionTimeout:    c.Timeout.duration(),
		RekeyAfterTime:    c.Rekey.duration(),
	})
	return func(s timedOperation) (timersAnswer, error) {
		switch s.Op {
		case "wait":
		case "sent":
			timers.Sent(s.At.duration())
		case "received":
			timers.Received(s.At.duration())
		case "rekeyed":
			timers.Rekeyed(s.At.duration())
		default:
			return timersAnswer{}, unknownOperation(s.Op)
		}
		return timersAnswer{
			Keepalive: msAnswer(timers.KeepaliveAt()),
			Timeout:   msAnswer(timers.TimeoutAt()),
			Rekey:     msAnswer(timers.RekeyAt()),
		}, nil
	}, nil
}

// sessionFields are what a handshake agrees, and the first counter to send.
type sessionFields struct {
	Send    crypto.Key `vector:"send_key"`
	Recv    crypto.Key `vector:"recv_key"`
	Local   uint32     `vector:"local_index"`
	Remote  uint32     `vector:"remote_index"`
	Counter uint64     `vector:"counter"`
}

func (f sessionFields) session(cfg transport.Config) *transport.Session {
	cfg.SendKey = f.Send
	cfg.RecvKey = f.Recv
	cfg.LocalIndex = f.Local
	cfg.RemoteIndex = f.Remote
	session := transport.NewSession(cfg)
	session.SkipTo(f.Counter)
	return session
}

type sealStep struct {
	Type      wire.Type `vector:"type"`
	Plaintext []byte    `vector:"plaintext"`
}

type sealAnswer struct {
	Packet    hexAnswer `json:"packet"`
	Counter   uint64    `json:"next_counter,string"`
	Exhausted bool      `json:"exhausted"`
	Rekey     bool      `json:"needs_rekey"`
}

func startSending(c sessionFields) (func(sealStep) (sealAnswer, error), error) {
	session := c.session(transport.Config{})
	return func(s sealStep) (sealAnswer, error) {
		packet, _ := session.AppendSealed(nil, s.Type, s.Plaintext) // a refusal is the answer null
		return sealAnswer{Packet: packet, Counter: session.Counter(), Exhausted: session.Exhausted(), Rekey: session.NeedsRekey()}, nil
	}, nil
}
