package conformance

import (
	"cmp"
	"errors"
	"net/netip"
	"time"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/handshake"
)

// offeredRandom gives a gate the secret or the nonce of the present step, whichever it asks for.
type offeredRandom struct {
	Secret crypto.Key              `vector:"secret"`
	Nonce  [crypto.XNonceSize]byte `vector:"nonce"`
}

func (r *offeredRandom) Read(p []byte) (int, error) {
	if len(p) == len(r.Nonce) {
		return copy(p, r.Nonce[:]), nil
	}
	return copy(p, r.Secret[:]), nil
}

type gateStep struct {
	Step timedOperation
	Init []byte `vector:"init"`
	Addr string `vector:"addr"`
}

type gateAnswer struct {
	Reply hexAnswer `json:"reply,omitempty"`
	MAC1  *bool     `json:"mac1,omitempty"`
	MAC2  *bool     `json:"mac2,omitempty"`
}

func startGate(c struct {
	Server crypto.PublicKey `vector:"server_public"`
}) (func(gateStep) (gateAnswer, error), error) {
	var random offeredRandom
	gate := handshake.NewGate(c.Server, &random)
	return func(s gateStep) (gateAnswer, error) {
		addrPort, err := netip.ParseAddrPort(s.Addr)
		if err != nil {
			return gateAnswer{}, at("addr", err)
		}
		addr, now := handshake.AppendAddr(nil, addrPort), s.Step.At.duration()
		switch s.Step.Op {
		case "check":
			return gateAnswer{MAC1: new(gate.CheckMAC1(s.Init)), MAC2: new(gate.CheckMAC2(s.Init, addr, now))}, nil
		case "reply":
			random, err = decode[offeredRandom](s.Step.Fields)
			reply, refusal := gate.AppendCookieReply(nil, s.Init, addr, now)
			return gateAnswer{Reply: reply}, cmp.Or(err, at("init", refusal))
		}
		return gateAnswer{}, unknownOperation(s.Step.Op)
	}, nil
}

type dialStep struct {
	Op     string `vector:"op"`
	Packet []byte `vector:"packet"`
}

type dialAnswer struct {
	Accept bool      `json:"accept"`
	Init   hexAnswer `json:"init,omitempty"`
	Index  *uint32   `json:"responder_index,omitempty"`
	Send   hexAnswer `json:"send_key,omitempty"`
	Recv   hexAnswer `json:"recv_key,omitempty"`
}

func startDial(c initiatorFields) (func(dialStep) (dialAnswer, error), error) {
	initiator, err := c.start(false, crypto.PresharedKey{})
	return func(s dialStep) (dialAnswer, error) {
		switch s.Op {
		case "cookie_reply":
			refusal := initiator.ConsumeCookieReply(s.Packet)
			return dialAnswer{Accept: refusal == nil, Init: initiator.Init()}, nil
		case "response":
			result, refusal := initiator.ConsumeResponse(s.Packet)
			if refusal != nil {
				return dialAnswer{}, nil
			}
			return dialAnswer{Accept: true, Index: &result.RemoteIndex, Send: result.SendKey[:], Recv: result.RecvKey[:]}, nil
		}
		return dialAnswer{}, unknownOperation(s.Op)
	}, err
}

type respondAnswer struct {
	Peer     hexAnswer `json:"initiator_static_public"`
	Marked   bool      `json:"marked"`
	Response hexAnswer `json:"resp"`
}

func answerRespond(c struct {
	Static    [32]byte `vector:"responder_static_private"`
	Ephemeral [32]byte `vector:"responder_ephemeral_private"`
	Index     uint32   `vector:"responder_index"`
	Now       instant
	Init      []byte `vector:"init"`
	Payload   []byte `vector:"payload"`
}) (respondAnswer, error) {
	responder, err := newResponder(c.Static, c.Ephemeral[:], crypto.PresharedKey{})
	if err != nil {
		return respondAnswer{}, err
	}
	pending, err := responder.ConsumeInit(c.Init, c.Now.time())
	if err != nil {
		return respondAnswer{}, at("init", err)
	}
	response, _, _ := pending.Respond(c.Index, c.Payload) // a refusal is the answer null
	return respondAnswer{Peer: pending.Peer[:], Marked: pending.Marked, Response: response}, nil
}

type memoryStep struct {
	Op     string `vector:"op"`
	Wall   int64  `vector:"unix_ms"`
	Fields object
}

type memoryAnswer struct {
	Result  string    `json:"result,omitempty"`
	Value   *uint32   `json:"value,omitempty"`
	SweepIn *msAnswer `json:"sweep_in_ms,omitempty"`
	Held    int       `json:"held"`
}

// memoryScript is the state of an init_memory case.
type memoryScript struct {
	responder *handshake.Responder
	memory    *handshake.InitMemory
}

func startInitMemory(c struct {
	Static   [32]byte `vector:"responder_static_private"`
	Capacity uint16   `vector:"capacity"`
}) (func(memoryStep) (memoryAnswer, error), error) {
	key, err := privateKey(c.Static)
	if err != nil {
		return nil, err
	}
	// The memory is to judge the timestamps, so the responder lets them all pass.
	acceptAll := func(crypto.Timestamp, time.Time) bool { return true }
	responder, err := handshake.NewResponder(handshake.ResponderConfig{Key: key, AcceptTimestamp: acceptAll})
	memory := handshake.NewInitMemory(handshake.MemoryConfig{Capacity: int(c.Capacity)})
	return memoryScript{responder: responder, memory: memory}.step, err
}

func (m memoryScript) step(s memoryStep) (answer memoryAnswer, err error) {
	wall := time.UnixMilli(s.Wall)
	switch s.Op {
	case "add":
		answer, err = m.add(s.Fields, wall)
	case "lookup":
		err = withFields(s.Fields, func(f struct {
			Init []byte `vector:"init"`
		}) {
			answer.Result = "unknown"
			if value, ok := m.memory.Lookup(f.Init); ok {
				answer = memoryAnswer{Result: "known", Value: &value}
			}
		})
	case "sweep":
		answer.SweepIn = new(msAnswer(m.memory.Sweep(0, wall)))
	default:
		err = unknownOperation(s.Op)
	}
	answer.Held = m.memory.Len()
	return answer, err
}

func (m memoryScript) add(fields object, wall time.Time) (memoryAnswer, error) {
	f, err := decode[struct {
		Init  []byte `vector:"init"`
		Value uint32 `vector:"value"`
	}](fields)
	if err != nil {
		return memoryAnswer{}, err
	}
	pending, err := m.responder.ConsumeInit(f.Init, wall)
	if err != nil {
		return memoryAnswer{}, at("init", err)
	}
	earlier, err := m.memory.Add(pending, f.Value, wall)
	switch {
	case errors.Is(err, handshake.ErrReplay):
		return memoryAnswer{Result: "replay", Value: &earlier}, nil
	case errors.Is(err, handshake.ErrStale):
		return memoryAnswer{Result: "stale"}, nil
	case errors.Is(err, handshake.ErrFull):
		return memoryAnswer{Result: "full"}, nil
	}
	return memoryAnswer{Result: "new"}, err
}
