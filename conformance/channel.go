package conformance

import (
	"cmp"
	"errors"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wire"
)

var channelKinds = map[string]check{
	"channel": kind(checkChannel),
}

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
	var mux channel.Mux
	mux.Init(channel.Limits{})
	mux.Start(channel.Link{Room: transport.DefaultMaxPacketSize - wire.HeaderSize - wire.TagSize})
	for _, id := range c.Reliable {
		mux.Channel(uint8(id)).SetReliable(channel.ReliableCfg{})
	}
	return eachStep(c.Steps, func(step channelStep) error {
		frame, parseErr := wire.ParseFrame(step.Frame)
		_, err := mux.ReceiveFrame(step.Frame, nil)
		if err := at("frame", cmp.Or(parseErr, err)); err != nil {
			return err
		}
		delivered, closed, err := readAll(&mux, step.Channel)
		return cmp.Or(err,
			equal("channel", frame.Channel, step.Channel),
			equalLists("delivered", delivered, step.Delivered, equalEvents),
			equal("closed", closed, step.Closed),
		)
	})
}

// readAll reads every channel, so that an event on the wrong one is noticed.
func readAll(mux *channel.Mux, want uint8) (delivered []event, closed bool, _ error) {
	for {
		id, e, err := mux.Recv(nil)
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
