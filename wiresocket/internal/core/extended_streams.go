package core

import (
	"errors"
	"fmt"
	"time"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/wire"
)

// FeatureStreams says that an end takes streams.
const FeatureStreams Features = 2

// ErrNoStreams refuses a stream with a peer that lacks [FeatureStreams].
var ErrNoStreams = fmt.Errorf("streams need the extended profile, and a peer that has them: %w", errors.ErrUnsupported)

var streamItems = []wire.ItemKind{wire.ItemStreamPiece, wire.ItemStreamCredit, wire.ItemStreamEnd, wire.ItemStreamTotals}

// streamCarrier makes a feature of the channels' streams.
type streamCarrier struct {
	*channel.Streams
	set *channel.Set
}

func newStreamCarrier(c *Conn) feature {
	peerMax := int(c.profile.(*extendedProfile).peerMaxStreams)
	cfg := channel.StreamsConfig{Server: c.member != nil, MaxStreams: c.cfg.MaxStreams, PeerMaxStreams: peerMax}
	return &streamCarrier{Streams: c.Channels.StartStreams(cfg), set: &c.Channels}
}

func (s *streamCarrier) receive(_ time.Duration, _ *arrival, it *wire.Item) error {
	return s.set.Receive(it)
}

// Streams returns where to open streams. While a persistent client dials again, it returns
// [channel.ErrWouldBlock].
func (c *Conn) Streams() (*channel.Streams, error) {
	if err := c.StreamsError(); err != nil {
		return nil, err
	}
	return c.profile.(*extendedProfile).feature(streamsFeature).(*streamCarrier).Streams, nil
}

// StreamsError returns the error of [Conn.Streams], and makes no state for them.
func (c *Conn) StreamsError() error {
	switch {
	case c.err != nil:
		return c.err
	case c.features&FeatureStreams == 0:
		return ErrNoStreams
	case c.state != open || c.awaitsAdmission():
		return channel.ErrWouldBlock
	default:
		return nil
	}
}
