package conformance

import (
	"encoding/binary"
	"time"

	"github.com/wiresocket-go/stack/channel"
)

// A plainPacket is a packet without its header and its encryption.
type plainPacket struct {
	number   uint64
	fragment bool
	body     []byte
}

// A carrier joins the channels of one end to the packets of one profile.
type carrier interface {
	channels() *channel.Set
	openChannel(id uint8) *channel.Channel
	setTime(now time.Duration)
	flushed() bool
	receive(now time.Duration, p plainPacket) error
	// pull returns the next packet that may leave now, or false.
	pull(now time.Duration) (plainPacket, bool)
	deadline() time.Duration
}

// setCalls gives a carrier the methods that only call its Set.
type setCalls struct{ target *channel.Set }

func (c setCalls) channels() *channel.Set                { return c.target }
func (c setCalls) openChannel(id uint8) *channel.Channel { return c.target.Channel(id) }
func (c setCalls) setTime(now time.Duration)             { c.target.SetTime(now) }
func (c setCalls) flushed() bool                         { return c.target.Ready(channel.Flushed) }

// endpointCarrier is a [channel.Endpoint], without the header that it puts on its packets.
type endpointCarrier struct {
	setCalls
	endpoint *channel.Endpoint
}

// endpointHeaderSize is the size of that header: twice the packet's number, plus 1 for a fragment.
const endpointHeaderSize = 4

func (c endpointCarrier) deadline() time.Duration { return c.endpoint.Deadline() }

func (c endpointCarrier) receive(now time.Duration, p plainPacket) error {
	header := uint32(2 * p.number)
	if p.fragment {
		header++
	}
	return c.endpoint.Receive(now, append(binary.LittleEndian.AppendUint32(nil, header), p.body...))
}

func (c endpointCarrier) pull(now time.Duration) (plainPacket, bool) {
	if now < c.deadline() {
		return plainPacket{}, false
	}
	packet := c.endpoint.Pull(now, nil)
	if packet == nil {
		return plainPacket{}, false
	}
	header := binary.LittleEndian.Uint32(packet)
	return plainPacket{number: uint64(header / 2), fragment: header%2 == 1, body: packet[endpointHeaderSize:]}, true
}
