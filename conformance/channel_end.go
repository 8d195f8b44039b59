package conformance

import (
	"encoding/binary"
	"errors"
	"time"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/channel/plain"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wire/reassembly"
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
	receive(now time.Duration, p plainPacket) error
	// pull returns the next packet that may leave now, or false.
	pull(now time.Duration) (plainPacket, bool)
	deadline() time.Duration
}

// extendedCarrier is a [channel.Endpoint], without the header that it puts on its packets.
type extendedCarrier struct{ endpoint *channel.Endpoint }

// endpointHeaderSize is the size of that header: twice the packet's number, plus 1 for a fragment.
const endpointHeaderSize = 4

func (c extendedCarrier) channels() *channel.Set  { return c.endpoint.Set() }
func (c extendedCarrier) deadline() time.Duration { return c.endpoint.Deadline() }

func (c extendedCarrier) receive(now time.Duration, p plainPacket) error {
	header := uint32(2 * p.number)
	if p.fragment {
		header++
	}
	return c.endpoint.Receive(now, append(binary.LittleEndian.AppendUint32(nil, header), p.body...))
}

func (c extendedCarrier) pull(now time.Duration) (plainPacket, bool) {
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

// v1Carrier attaches a [plain.Source] to an engine, and is that engine's sink.
type v1Carrier struct {
	set         channel.Set
	source      *plain.Source
	engine      reliability.Engine
	reassembler reassembly.Reassembler

	nextNumber uint64
	space      []byte
	built      []plainPacket // one batch, until it has been pulled
}

func newV1Carrier(limits channel.Limits) *v1Carrier {
	c := new(v1Carrier)
	c.set.Init(channel.SetConfig{Limits: limits, Path: &c.engine})
	c.start()
	return c
}

// start begins a session.
func (c *v1Carrier) start() {
	c.engine.Init(reliability.EngineConfig{Path: reliability.PathConfig{PacketSize: defaultRoom}})
	c.reassembler.Init(reassembly.Config{})
	c.source = c.set.StartPlain(defaultRoom)
	c.engine.Attach(c.source)
}

func (c *v1Carrier) channels() *channel.Set  { return &c.set }
func (c *v1Carrier) deadline() time.Duration { return c.engine.Deadline() }

func (c *v1Carrier) receive(now time.Duration, p plainPacket) error {
	frame := p.body
	if p.fragment {
		defer c.reassembler.Release()
		whole, err := c.reassembler.Add(now, p.body)
		if errors.Is(err, reassembly.ErrMalformed) {
			return wire.ErrMalformed
		}
		if whole == nil { // also after a repeated fragment, or one that found no room
			return nil
		}
		frame = whole
	}
	receipt, err := c.source.Receive(frame, nil)
	if len(receipt.Acked) > 0 {
		c.engine.Ack(now, receipt.Acked, -1) // a v1 ACK states no delay
	}
	if receipt.Sequenced {
		c.engine.Received(receipt.Arrival)
	}
	return err
}

func (c *v1Carrier) pull(now time.Duration) (plainPacket, bool) {
	if len(c.built) == 0 {
		c.engine.Send(now, c)
	}
	if len(c.built) == 0 {
		return plainPacket{}, false
	}
	p := c.built[0]
	c.built = c.built[1:]
	return p, true
}

// Begin implements [reliability.Sink].
func (c *v1Carrier) Begin(size int) (number uint64, plaintext []byte) {
	c.space = make([]byte, size)
	return c.nextNumber, c.space
}

// Commit implements [reliability.Sink].
func (c *v1Carrier) Commit(n int, o reliability.SendOptions) (wireSize int) {
	c.built = append(c.built, plainPacket{number: c.nextNumber, fragment: o.Type == uint8(wire.TypeFragment), body: c.space[:n]})
	c.nextNumber++
	return n
}
