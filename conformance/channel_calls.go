package conformance

import (
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/wire"
)

// This file has the steps that call a channel.

type onChannel struct {
	Channel uint8 `vector:"channel"`
}

// channel returns the opening that the script holds, also after it has been closed.
func (e *scriptEnd) channel(id uint8) *channel.Channel {
	if e.opened[id] == nil {
		e.opened[id] = e.openChannel(id)
	}
	return e.opened[id]
}

func (e *scriptEnd) open(step onChannel) (object, error) {
	e.opened[step.Channel] = e.openChannel(step.Channel)
	return nil, nil
}

func (e *scriptEnd) accept(struct{}) (object, error) {
	ids := []int{}
	for e.channels().Ready(channel.ToAccept) && len(ids) < maxScriptWork {
		c, err := e.channels().Accept()
		if err != nil {
			return nil, err
		}
		e.opened[c.ID()] = c
		ids = append(ids, int(c.ID()))
	}
	slices.Sort(ids)
	return object{"channels": ids}, nil
}

func (e *scriptEnd) setReliable(step struct {
	Channel    uint8   `vector:"channel"`
	WindowSize *int32  `vector:"window_size"`
	BaseRTO    *uint32 `vector:"base_rto_ms"`
	MaxRetries *int32  `vector:"max_retries"`
	ACKDelay   *uint32 `vector:"ack_delay_ms"`
}) (object, error) {
	e.channel(step.Channel).SetReliable(channel.ReliableCfg{
		WindowSize: int(orZero(step.WindowSize)),
		BaseRTO:    milliseconds32(orZero(step.BaseRTO)),
		MaxRetries: int(orZero(step.MaxRetries)),
		ACKDelay:   milliseconds32(orZero(step.ACKDelay)),
	})
	return nil, nil
}

func (e *scriptEnd) setUnreliable(step struct {
	Channel  uint8   `vector:"channel"`
	Order    *string `vector:"order"`
	MaxAge   *uint32 `vector:"max_age_ms"`
	Resend   *bool   `vector:"resend"`
	Receipts *bool   `vector:"receipts"`
}) (object, error) {
	orders := map[string]channel.Order{"": channel.Unordered, "sequenced": channel.Sequenced, "latest": channel.Latest}
	order, ok := orders[orZero(step.Order)]
	if !ok {
		return nil, at("order", errors.New("want sequenced or latest"))
	}
	return errorAnswer(e.channel(step.Channel).SetUnreliable(channel.UnreliableCfg{
		Order:    order,
		MaxAge:   milliseconds32(orZero(step.MaxAge)),
		Resend:   orZero(step.Resend),
		Receipts: orZero(step.Receipts),
	})), nil
}

func (e *scriptEnd) setPriority(step struct {
	On       flowID
	Priority int32  `vector:"priority"`
	Weight   *int32 `vector:"weight"`
}) (object, error) {
	f, err := e.flow(step.On)
	switch {
	case err != nil:
		return nil, err
	case f.stream != nil:
		f.stream.SetPriority(int(step.Priority))
	default:
		f.channel.SetPriority(int(step.Priority))
		if step.Weight != nil {
			f.channel.SetWeight(int(*step.Weight))
		}
	}
	return nil, nil
}

// eventHex writes an event as the scripts do: its type, then its payload.
func eventHex(e wire.Event) string { return hex.EncodeToString(append([]byte{e.Type}, e.Payload...)) }

func (e *scriptEnd) send(step struct {
	Channel uint8  `vector:"channel"`
	Event   []byte `vector:"event"`
}) (object, error) {
	if len(step.Event) == 0 {
		return nil, at("event", errors.New("want at least a type"))
	}
	e.setTime(e.link.now)
	return errorAnswer(e.channel(step.Channel).Send(wire.Event{Type: step.Event[0], Payload: step.Event[1:]})), nil
}

func (e *scriptEnd) recv(step onChannel) (object, error) {
	c, events := e.channel(step.Channel), []string{}
	for range maxScriptWork {
		received, err := c.Recv(nil)
		if err != nil {
			return object{"events": events, "error": channelErrorName(err)}, nil
		}
		events = append(events, eventHex(received))
	}
	return nil, errSpinning
}

func (e *scriptEnd) recvAny(struct{}) (object, error) {
	events := []string{}
	for e.channels().Ready(channel.ToRecv) && len(events) < maxScriptWork {
		id, received, err := e.channels().Recv(nil)
		if err != nil {
			events = append(events, channelErrorName(err))
			break
		}
		events = append(events, fmt.Sprintf("%03d %s", id, eventHex(received)))
	}
	// Channels have no order among themselves.
	slices.SortStableFunc(events, func(a, b string) int { return strings.Compare(a[:3], b[:3]) })
	return object{"events": events}, nil
}

func (e *scriptEnd) closeChannel(step onChannel) (object, error) {
	e.channel(step.Channel).Close()
	return nil, nil
}

func (e *scriptEnd) closeWrite(step onChannel) (object, error) {
	return errorAnswer(e.channel(step.Channel).CloseWrite()), nil
}

func (e *scriptEnd) progress(step onChannel) (object, error) {
	c := e.channel(step.Channel)
	p := c.Progress()
	return object{"sent": p.Sent, "acked": p.Acked, "lost": p.Lost, "flushed": c.Flushed(p)}, nil
}

func (e *scriptEnd) receipts(step onChannel) (object, error) {
	c, outcomes := e.channel(step.Channel), []string{}
	for c.HasReceipt() && len(outcomes) < maxScriptWork {
		receipt, err := c.Receipt()
		if err != nil {
			break
		}
		outcomes = append(outcomes, receipt.Outcome.String())
	}
	return object{"outcomes": outcomes, "settled": c.Settled(c.NextNumber())}, nil
}
