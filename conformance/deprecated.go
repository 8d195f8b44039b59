package conformance

import (
	"slices"
	"time"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wire/reassembly"
)

// This file runs v1 scripts through the deprecated channel.Mux, which release one's programs call.

// muxOps are the steps that a muxCarrier can take.
var muxOps = []string{"wait", "reliable", "send", "recv", "close", "progress", "state", "writer", "reader", "tally"}

// suitsMux reports whether a script needs only muxOps, and no resend: it sets neither faults nor limits.
func suitsMux(c scriptCase) bool {
	return c.A == nil && c.B == nil && !slices.ContainsFunc(c.Steps, func(step object) bool {
		name, _ := step["op"].(string)
		return !slices.Contains(muxOps, name)
	})
}

// checkV1Pair runs a script with two Sets and, if it suits them, again with two Muxes.
func checkV1Pair(c scriptCase) error {
	if err := runScript(c, v1End, 2); err != nil || !suitsMux(c) {
		return err
	}
	return at("through Mux", runScript(c, muxEnd, 2))
}

// muxCarrier is a Mux on a v1 link that has no congestion control and loses nothing.
type muxCarrier struct {
	mux         channel.Mux //nolint:staticcheck // this file checks the deprecated adapter
	reassembler reassembly.Reassembler
	nextNumber  uint64
}

func muxEnd(endConfig) (carrier, error) {
	c := new(muxCarrier)
	c.mux.Init(channel.Limits{})
	c.mux.Start(channel.Link{Room: defaultRoom}) //nolint:staticcheck // this file checks the deprecated adapter
	c.reassembler.Init(reassembly.Config{})
	return c, nil
}

// channels returns nil, since a Mux hides its Set. None of muxOps needs it.
func (c *muxCarrier) channels() *channel.Set { return nil }

func (c *muxCarrier) openChannel(id uint8) *channel.Channel { return c.mux.Channel(id) }
func (c *muxCarrier) flushed() bool                         { return c.mux.Flushed() }
func (c *muxCarrier) deadline() time.Duration               { return c.mux.Deadline() }

func (c *muxCarrier) setTime(now time.Duration) {
	c.mux.Advance(now, channel.Conditions{RTT: 2 * scriptLinkDelay, Window: 64 << 10}) //nolint:staticcheck // this file checks the deprecated adapter
}

func (c *muxCarrier) receive(now time.Duration, p plainPacket) error {
	c.setTime(now)
	frame := p.body
	if p.fragment {
		defer c.reassembler.Release()
		var err error
		frame, err = c.reassembler.Add(now, p.body)
		if frame == nil {
			return err
		}
	}
	receipt, err := c.mux.ReceiveFrame(frame, nil)
	for _, numbers := range receipt.Acked {
		c.mux.Acked(numbers)
	}
	return err
}

func (c *muxCarrier) pull(now time.Duration) (plainPacket, bool) {
	c.setTime(now)
	body := make([]byte, defaultRoom)
	p := c.mux.Pull(c.nextNumber, body, channel.GateWindow)
	if p.Len == 0 {
		p = c.mux.PullAck(body)
	}
	if p.Len == 0 {
		return plainPacket{}, false
	}
	if p.FrameLen > 0 {
		const size = defaultRoom - wire.FragmentHeaderSize
		header := wire.FragmentHeader{FrameID: p.FrameID, Index: uint16(p.Offset / size), Count: uint16((p.FrameLen + size - 1) / size)}
		header.Put(body)
	}
	c.nextNumber++
	return plainPacket{number: c.nextNumber - 1, fragment: p.FrameLen > 0, body: body[:p.Len]}, true
}
