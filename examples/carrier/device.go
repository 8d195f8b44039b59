package main

import (
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wire"
)

var errStranger = errors.New("not our host")

// A device answers one host, and never speaks first. It has no clock and no timer.
type device struct {
	responder *handshake.Responder
	host      crypto.PublicKey
	answer    func(question string) string

	newest  time.Time // the timestamp of the last init that it accepted
	session *transport.Session
}

func newDevice(key crypto.PrivateKey, host crypto.PublicKey, answer func(string) string) (d *device, err error) {
	d = &device{host: host, answer: answer}
	d.responder, err = handshake.NewResponder(handshake.ResponderConfig{
		Key:      key,
		Prologue: prologue,
		// An init that is no newer than the last is a replay.
		AcceptTimestamp: func(ts crypto.Timestamp, _ time.Time) bool { return ts.Time().After(d.newest) },
	})
	return d, err
}

// serve runs until the line fails. What it refuses gets no reply.
func (d *device) serve(l *line) {
	for datagram := range l.arrived {
		reply, err := d.reply(datagram)
		if err != nil {
			continue
		}
		if err := l.send(reply); err != nil {
			return
		}
	}
}

func (d *device) reply(datagram []byte) ([]byte, error) {
	if d.session == nil || d.responder.CheckMAC1(datagram) {
		return d.shakeHands(datagram)
	}
	question, err := d.session.Open(datagram)
	if err != nil {
		return nil, err
	}
	label := binary.BigEndian.AppendUint64(nil, question.Counter)
	return d.session.AppendSealed(nil, wire.TypeData, append(label, d.answer(string(question.Plaintext))...))
}

func (d *device) shakeHands(init []byte) ([]byte, error) {
	pending, err := d.responder.ConsumeInit(init, time.Time{})
	if err != nil {
		return nil, err
	}
	if pending.Peer != d.host {
		return nil, errStranger
	}
	index := rand.Uint32()
	response, agreed, err := pending.Respond(index, nil)
	if err != nil {
		return nil, err
	}
	d.newest = pending.Timestamp.Time()
	d.session = newSession(index, agreed)
	return response, nil
}
