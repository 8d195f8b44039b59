package channel

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wire"
)

func (n *network) unreliable(id uint8, cfg UnreliableCfg) *Channel {
	c := n.channel(0, id, false)
	require.NoError(n.t, c.SetUnreliable(cfg))
	return c
}

// pullAll returns the packets that end 0 sends now, and does not carry them.
func (n *network) pullAll() (packets [][]byte) {
	for p := n.ends[0].Pull(n.now, nil); p != nil; p = n.ends[0].Pull(n.now, nil) {
		packets = append(packets, p)
	}
	return packets
}

func outcomes(c *Channel) (all []Outcome) {
	for r, err := c.Receipt(); err == nil; r, err = c.Receipt() {
		all = append(all, r.Outcome)
	}
	return all
}

func TestAnEventThatFindsNoRoomGetsItsReceipt(t *testing.T) {
	n := newNetwork(t, EndpointConfig{Limits: small})
	large := wire.Event{Payload: noise[:n.ends[0].Set().Stats().MaxEventSize]}
	require.NoError(t, n.channel(0, 2, true).Send(large)) // unread, it takes most of the buffer
	n.settle()
	c := n.unreliable(1, UnreliableCfg{Receipts: true})
	require.NoError(t, c.Send(large))
	n.settle()
	require.NoError(t, c.Send(wire.Event{}))
	n.run(func() { _, _ = n.channel(1, 1, false).Recv(nil) })
	assert.Equal(t, []Outcome{Dropped, Delivered}, outcomes(c))
}

func TestACloseDoesNotOvertakeAnEventThatWantsAReceipt(t *testing.T) {
	n := newNetwork(t, EndpointConfig{})
	c, reader := n.unreliable(1, UnreliableCfg{Receipts: true}), n.channel(1, 1, false)
	require.NoError(t, c.Send(wire.Event{Payload: noise[:2000]}))
	c.Close()
	packets := n.pullAll()
	for i := range packets {
		require.NoError(t, n.ends[1].Receive(n.now, packets[len(packets)-1-i]))
	}
	n.run(func() { _, _ = reader.Recv(nil) })
	assert.Equal(t, []Outcome{Delivered}, outcomes(c))
}

func TestThePartsOfALostEventAreFreedThoughNoEventFollows(t *testing.T) {
	n := newNetwork(t, EndpointConfig{})
	require.NoError(t, n.unreliable(1, UnreliableCfg{Order: Sequenced}).Send(wire.Event{Payload: noise[:3000]}))
	memory := n.ends[1].Set().Memory()
	spare := memory.Spare()
	for _, p := range n.pullAll()[1:] {
		require.NoError(t, n.ends[1].Receive(n.now, p))
	}
	require.Less(t, memory.Spare(), spare)
	n.settle()
	assert.Equal(t, spare, memory.Spare())
}

func TestGapsInNumbersAndInEventsAreBoundedInAnyOrder(t *testing.T) {
	const bound = 4096
	for name, piece := range map[string]func(at uint64) wire.NumberedPiece{
		"numbers": func(at uint64) wire.NumberedPiece { return wire.NumberedPiece{Number: at, Size: 1} },
		"event":   func(at uint64) wire.NumberedPiece { return wire.NumberedPiece{Offset: at, Size: 3 * bound} },
	} {
		r := &streamRig{t: t, e: newEndpoint(t, EndpointConfig{})}
		refusedAfter := func(at uint64) uint64 {
			p := piece(at)
			p.Flags = wire.NumberedResend
			p.Data = []byte{1}
			r.receive(p.AppendItem([]byte{1}))
			return r.e.Set().Stats().FramesRefused
		}
		for i := range uint64(bound) {
			require.Zero(t, refusedAfter(2*(bound+1-i)), name)
		}
		assert.EqualValues(t, 1, refusedAfter(2), "%s: a further gap", name)
		assert.EqualValues(t, 1, refusedAfter(5), "%s: the end of a gap", name)
	}
}

func TestACloseInV1FollowsReliableEventsAfterAChangeOfMode(t *testing.T) {
	from, to := newEnd(t, false, small), newEnd(t, false, small)
	c := from.Channel(1)
	c.SetReliable(ReliableCfg{})
	require.NoError(t, c.Send(wire.Event{Type: 7}))
	require.NoError(t, c.SetUnreliable(UnreliableCfg{}))
	c.Close()
	for _, p := range from.pullAll() {
		require.NoError(t, to.receive(p))
	}
	e, err := to.Channel(1).Recv(nil)
	require.NoError(t, err)
	assert.EqualValues(t, 7, e.Type)
}

func TestLargeEventsWithResendDoNotShareOutTheBufferSoThatNoneEnds(t *testing.T) {
	n := newNetwork(t, EndpointConfig{Limits: small})
	n.ends[0] = newEndpoint(t, EndpointConfig{Peer: small})
	n.ends[1] = newEndpoint(t, EndpointConfig{Limits: small, Peer: Limits{}.WithDefaults()})
	const channels = 3
	for id := range uint8(channels) {
		require.NoError(t, n.unreliable(id, UnreliableCfg{Order: Latest, Resend: true}).Send(wire.Event{Payload: noise[:150_000]}))
	}
	read := 0
	n.run(func() {
		require.Less(t, n.now, time.Minute)
		for id := range uint8(channels) {
			if _, err := n.channel(1, id, false).Recv(nil); err == nil {
				read++
			}
		}
	})
	assert.Equal(t, channels, read)
}

func TestTheBudgetHearsOfEventsThatExpire(t *testing.T) {
	for name, advance := range map[string]func(*Set){
		"Next":    func(s *Set) { s.Next(time.Hour) },
		"SetTime": func(s *Set) { s.SetTime(time.Hour) },
	} {
		e := newEnd(t, true, small)
		e.SetCapabilities(CanNumber)
		require.NoError(t, e.Channel(1).SetUnreliable(UnreliableCfg{MaxAge: tick}))
		require.NoError(t, e.Channel(1).Send(wire.Event{Payload: noise[:50_000]}))
		advance(&e.Set)
		assert.Less(t, e.acquired, 50_000, name)
	}
}
