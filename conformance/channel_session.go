package conformance

import (
	"errors"
	"time"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/channel/plain"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wire/reassembly"
)

// sessionCarrier attaches a Set to an engine, and is that engine's sink and the Set's budget.
// Unlike a [channel.Endpoint] it can speak v1, and go from one session to the next.
type sessionCarrier struct {
	setCalls
	config   endConfig
	set      channel.Set
	pressure channel.Pressure

	v1          *plain.Source // nil in the extended profile
	acks        channel.Acks
	engine      reliability.Engine
	reassembler reassembly.Reassembler

	nextNumber uint64
	space      []byte
	built      []plainPacket // one batch, until it has been pulled
}

func newSessionCarrier(config endConfig, v1 bool) *sessionCarrier {
	c := &sessionCarrier{config: config}
	c.target = &c.set
	c.set.Init(channel.SetConfig{Limits: config.own.limits(), Path: &c.engine, Budget: c})
	c.start(v1)
	return c
}

func (c *sessionCarrier) start(v1 bool) {
	c.engine.Init(reliability.EngineConfig{Path: reliability.PathConfig{PacketSize: defaultRoom}})
	c.reassembler.Init(reassembly.Config{})
	c.nextNumber = 0
	c.v1 = nil
	if v1 {
		c.v1 = c.set.StartPlain(defaultRoom)
		c.engine.Attach(c.v1)
		return
	}
	c.set.SetCapabilities(channel.CanNumber | channel.CanRepair)
	c.set.Start(defaultRoom, c.config.peer.limits().WithDefaults())
	c.acks.Init(&c.engine, &c.set)
	c.engine.Attach(&c.acks)
	c.engine.Attach(&c.set)
	c.engine.Attach(c.set.StartStreams(c.config.streams()))
}

func (c *sessionCarrier) deadline() time.Duration { return c.engine.Deadline() }

func (c *sessionCarrier) receive(now time.Duration, p plainPacket) error {
	frame := p.body
	if p.fragment {
		defer c.reassembler.Release()
		var err error
		frame, err = c.reassembler.Add(now, p.body) // a repeat, or one without room, is only dropped
		if errors.Is(err, reassembly.ErrMalformed) {
			return wire.ErrMalformed
		}
	}
	if c.v1 != nil {
		return c.receiveV1(now, frame)
	}
	return c.receiveExtended(now, p.number, frame)
}

// receiveV1 takes in a frame, which is nil after a fragment that completes none.
func (c *sessionCarrier) receiveV1(now time.Duration, frame []byte) error {
	if frame == nil {
		return nil
	}
	receipt, err := c.v1.Receive(frame, nil)
	if len(receipt.Acked) > 0 {
		c.engine.Ack(now, receipt.Acked, -1) // a v1 ACK states no delay
	}
	if receipt.Sequenced {
		c.engine.Received(receipt.Arrival)
	}
	return err
}

func (c *sessionCarrier) receiveExtended(now time.Duration, number uint64, frame []byte) error {
	if frame == nil {
		c.acks.Log(now, number, true)
		return nil
	}
	items, err := wire.ParseItems(nil, frame)
	ackEliciting := false
	for i := 0; i < len(items) && err == nil; i++ {
		if items[i].Kind == wire.ItemAck {
			err = c.acks.Receive(now, &items[i], c.nextNumber)
		} else {
			ackEliciting = true
			err = c.set.Receive(&items[i])
		}
	}
	if err == nil {
		c.acks.Log(now, number, ackEliciting)
	}
	if errors.Is(err, channel.ErrRefused) {
		return nil
	}
	return err
}

func (c *sessionCarrier) pull(now time.Duration) (plainPacket, bool) {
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
func (c *sessionCarrier) Begin(size int) (number uint64, plaintext []byte) {
	c.space = make([]byte, size)
	return c.nextNumber, c.space
}

// Commit implements [reliability.Sink].
func (c *sessionCarrier) Commit(n int, o reliability.SendOptions) (wireSize int) {
	c.built = append(c.built, plainPacket{number: c.nextNumber, fragment: o.Type == uint8(wire.TypeFragment), body: c.space[:n]})
	c.nextNumber++
	return n
}

// Acquire implements [channel.Budget]. The script sets the pressure, so nothing is counted.
func (c *sessionCarrier) Acquire(int) {}

// Release implements [channel.Budget].
func (c *sessionCarrier) Release(int) {}

// Pressure implements [channel.Budget].
func (c *sessionCarrier) Pressure() channel.Pressure { return c.pressure }
