package conformance

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wire"
)

var channelKinds = map[string]check{
	"channel":        kind(checkChannel),
	"profile_stream": kind(checkStream),

	"v1_end":       scriptKind(v1End, 1),
	"v1_pair":      kind(checkV1Pair),
	"profile_end":  scriptKind(extendedEnd, 1),
	"profile_pair": scriptKind(extendedEnd, 2),
}

const defaultRoom = transport.DefaultMaxPacketSize - wire.HeaderSize - wire.TagSize

// channelID is its own type because a []uint8 would be read as hex.
type channelID uint8

type channelStep struct {
	Frame     []byte  `vector:"frame"`
	Channel   uint8   `vector:"channel"`
	Delivered []event `vector:"delivered"`
	Closed    bool    `vector:"closed"`
}

func checkChannel(c struct {
	Reliable []channelID   `vector:"reliable_channels"`
	Steps    []channelStep `vector:"steps"`
}) error {
	var set channel.Set
	set.Init(channel.SetConfig{})
	source := set.StartPlain(defaultRoom)
	for _, id := range c.Reliable {
		set.Channel(uint8(id)).SetReliable(channel.ReliableCfg{})
	}
	return eachStep(c.Steps, func(step channelStep) error {
		frame, parseErr := wire.ParseFrame(step.Frame)
		_, err := source.Receive(step.Frame, nil)
		if err := at("frame", cmp.Or(parseErr, err)); err != nil {
			return err
		}
		delivered, closed, err := readAll(&set, step.Channel)
		return cmp.Or(err,
			equal("channel", frame.Channel, step.Channel),
			equalLists("delivered", delivered, step.Delivered, equalEvents),
			equal("closed", closed, step.Closed),
		)
	})
}

// readAll reads every channel, so that an event on the wrong one is noticed.
func readAll(set *channel.Set, want uint8) (delivered []event, closed bool, _ error) {
	for {
		id, e, err := set.Recv(nil)
		if errors.Is(err, channel.ErrWouldBlock) {
			return delivered, closed, nil
		}
		if err := cmp.Or(at("delivered", err), equal("channel", id, want)); err != nil {
			return nil, false, err
		}
		if e.Type == wire.CloseEvent {
			closed = true
		} else {
			delivered = append(delivered, event(e))
		}
	}
}

type delivery struct {
	Channel uint8 `vector:"channel"`
	Event   event
}

type streamStep struct {
	Frame     []byte          `vector:"frame"`
	Delivered []delivery      `vector:"delivered"`
	Cause     wire.CloseCause `vector:"close_cause"`
}

// A receiver's buffer is at least the profile's minimum, and small enough for a 32-bit int.
const minBuffer, maxBuffer = 256 << 10, 1 << 30

func checkStream(c struct {
	Params params       `vector:"params"`
	Steps  []streamStep `vector:"steps"`
}) error {
	p := c.Params
	if p.Buffer != 0 && p.Buffer < minBuffer || max(p.Buffer, p.MaxEventSize, p.FirstCredit) > maxBuffer {
		return at("params", fmt.Errorf("buffer must be at least %d, and no size above %d", minBuffer, maxBuffer))
	}
	var set channel.Set
	limits := channel.Limits{MaxEventSize: int(p.MaxEventSize), Buffer: int(p.Buffer), FirstCredit: int(p.FirstCredit), MaxCredit: int(p.FirstCredit)}
	set.Init(channel.SetConfig{Limits: limits})
	set.Start(defaultRoom, channel.Limits{})
	return eachStep(c.Steps, func(step streamStep) error {
		cause, err := receiveItems(&set, step.Frame)
		if err != nil {
			return at("frame", err)
		}
		var delivered []delivery
		for set.Ready(channel.ToRecv) {
			id, e, err := set.Recv(nil)
			if err != nil {
				return at("delivered", err)
			}
			delivered = append(delivered, delivery{id, event(e)})
		}
		// Channels have no order among themselves.
		slices.SortStableFunc(delivered, func(a, b delivery) int { return cmp.Compare(a.Channel, b.Channel) })
		return cmp.Or(
			equal("close_cause", cause, step.Cause),
			equalLists("delivered", delivered, step.Delivered, func(name string, got, want delivery) error {
				return cmp.Or(at(name, equal("channel", got.Channel, want.Channel)), equalEvents(name, got.Event, want.Event))
			}),
		)
	})
}

// receiveItems returns the cause with which a frame ends the connection, or 0.
func receiveItems(set *channel.Set, frame []byte) (wire.CloseCause, error) {
	items, err := wire.ParseItems(nil, frame)
	for i := 0; i < len(items) && err == nil; i++ {
		err = set.Receive(&items[i])
	}
	switch {
	case errors.Is(err, channel.ErrViolation):
		return wire.CauseViolation, nil
	case errors.Is(err, channel.ErrEventTooLarge):
		return wire.CauseTooLarge, nil
	default:
		return 0, err
	}
}
