package main

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wire"
)

const (
	retryAfter  = 100 * time.Millisecond // must exceed a round trip
	forgetAfter = time.Second            // of silence: the device may have restarted
	rekeyAfter  = 2 * time.Second        // short, so that the demo shows it
	giveUpAfter = 10 * time.Second
)

var (
	errLost     = errors.New("lost on the line")
	errNoAnswer = errors.New("the device does not answer")
)

// A host asks one question at a time, so old keys and new never overlap.
type host struct {
	line   *line
	key    crypto.PrivateKey
	device crypto.PublicKey
	start  time.Time // the origin of the timers' time

	session *transport.Session
	timers  transport.Timers

	handshakes, retries int
}

func newHost(l *line, key crypto.PrivateKey, device crypto.PublicKey) *host {
	return &host{line: l, key: key, device: device, start: time.Now()}
}

func (h *host) now() time.Duration { return time.Since(h.start) }

// ask repeats a question until it is answered, so asking twice must do no harm.
func (h *host) ask(question string) (string, error) {
	for giveUp := h.now() + giveUpAfter; h.now() < giveUp; h.retries++ {
		answer, err := h.try(question)
		if !errors.Is(err, errLost) {
			return answer, err
		}
	}
	return "", errNoAnswer
}

func (h *host) try(question string) (string, error) {
	if h.session == nil || h.session.NeedsRekey() || h.now() >= min(h.timers.RekeyAt(), h.timers.TimeoutAt()) {
		if err := h.shakeHands(); err != nil {
			return "", err
		}
	}
	// An answer starts with its question's counter, so a late one cannot pass for ours.
	label := binary.BigEndian.AppendUint64(nil, h.session.Counter())
	datagram, err := h.session.AppendSealed(nil, wire.TypeData, []byte(question))
	if err != nil {
		return "", err
	}
	if err := h.line.send(datagram); err != nil {
		return "", err
	}
	for datagram := range h.line.within(retryAfter) {
		packet, err := h.session.Open(datagram)
		if err != nil {
			continue
		}
		h.timers.Received(h.now())
		if answer, ok := bytes.CutPrefix(packet.Plaintext, label); ok {
			return string(answer), nil
		}
	}
	return "", errLost
}

// shakeHands makes a new init for each try, so the device need keep no response to repeat.
func (h *host) shakeHands() error {
	index := rand.Uint32()
	initiator, err := handshake.NewInitiator(handshake.InitiatorConfig{
		Key:       h.key,
		Peer:      h.device,
		Index:     index,
		Timestamp: crypto.NewTimestamp(time.Now()),
		Prologue:  prologue,
	})
	if err != nil {
		return err
	}
	if err := h.line.send(initiator.Init()); err != nil {
		return err
	}
	for datagram := range h.line.within(retryAfter) {
		if agreed, err := initiator.ConsumeResponse(datagram); err == nil {
			h.session = newSession(index, agreed)
			h.timers = transport.NewTimers(h.now(), transport.TimerConfig{SessionTimeout: forgetAfter, RekeyAfterTime: rekeyAfter})
			h.handshakes++
			return nil
		}
	}
	return errLost
}
