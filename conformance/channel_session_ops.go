package conformance

import (
	"errors"

	"github.com/wiresocket-go/stack/channel"
)

// sessionOps are the steps that need a [sessionCarrier]. A case that has one gets such ends.
var sessionOps = map[string]scriptOp{
	"drain":       channelOp((*scriptEnd).drain),
	"leave":       channelOp((*scriptEnd).leave),
	"start":       channelOp((*scriptEnd).start),
	"packet_size": channelOp((*scriptEnd).setPacketSize),
	"pressure":    channelOp((*scriptEnd).setPressure),
	"repair":      channelOp((*scriptEnd).setRepair),
}

func (e *scriptEnd) session() *sessionCarrier { return e.carrier.(*sessionCarrier) }

func (e *scriptEnd) drain(struct{}) (object, error) {
	if e.session().v1 == nil {
		return nil, at("op", errors.New("drain is for plain v1 only"))
	}
	return object{"drained": e.session().v1.Drain()}, nil
}

func (e *scriptEnd) leave(step struct {
	Graceful *bool `vector:"graceful"`
}) (object, error) {
	if orZero(step.Graceful) {
		e.channels().Reset(nil)
	} else {
		e.channels().Reset(errScriptReset)
	}
	return nil, nil
}

func (e *scriptEnd) start(step struct {
	V1 *bool `vector:"v1"`
}) (object, error) {
	e.session().start(orZero(step.V1))
	e.room = defaultRoom
	e.inbound = nil
	e.sentEnd = 0
	e.received = 0
	return nil, nil
}

// minScriptRoom is the least that [channel.Set.SetRoom] takes.
const minScriptRoom = 64

func (e *scriptEnd) setPacketSize(step struct {
	Plaintext uint16 `vector:"plaintext"`
}) (object, error) {
	if step.Plaintext < minScriptRoom {
		return nil, at("plaintext", errors.New("want 64 or more"))
	}
	e.room = int(step.Plaintext)
	e.session().engine.Path().SetPacketSize(e.room)
	return errorAnswer(e.channels().SetRoom(e.room)), nil
}

func (e *scriptEnd) setPressure(step struct {
	Level channel.Pressure `vector:"level"`
}) (object, error) {
	e.session().pressure = step.Level
	return nil, nil
}

func (e *scriptEnd) setRepair(step struct {
	Channel uint8  `vector:"channel"`
	Reserve uint8  `vector:"reserve"`
	Wait    uint32 `vector:"wait_ms"`
}) (object, error) {
	e.channels().SetRepairTerms(channel.RepairTerms{Reserve: int(step.Reserve), Wait: milliseconds32(step.Wait)})
	return errorAnswer(e.channel(step.Channel).SetRepair(true)), nil
}
