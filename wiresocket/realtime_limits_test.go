package wiresocket_test

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket"
)

// scriptedWithRealTime is scriptedExtended for a peer that states FeatureRealTime and FeatureRepair.
func (p *pair) scriptedWithRealTime() *scripted {
	s := p.stranger().handshake(newKey(p.t), true)
	attach := attachItem(wire.Attach{Generation: 1})
	attach.Data = (&wire.Extensions{Features: uint32(wiresocket.FeatureRealTime | wiresocket.FeatureRepair)}).Append(attach.Data)
	s.sendItems(attach)
	p.server = p.acceptOne()
	return s
}

// sendFrames sends that many packets, each with what fill appends, and returns the most that the server has held.
func (s *scripted) sendFrames(packets int, fill func(frame []byte, n uint64) []byte) (most int) {
	for n := range packets {
		s.send(s.seal(wire.TypeData, fill([]byte{1}, uint64(n))))
		if n%10 == 9 || n == packets-1 {
			time.Sleep(2 * time.Millisecond)
			s.received()
			most = max(most, s.pair.server.Stats().Buffered)
		}
	}
	require.NoError(s.pair.t, s.pair.server.Err())
	return most
}

// fiftyItems fills each frame with the next fifty of these.
func fiftyItems(item func(n uint64) streamItem) func([]byte, uint64) []byte {
	return func(frame []byte, n uint64) []byte {
		for i := range uint64(50) {
			frame = item(50*n + i).AppendItem(frame)
		}
		return frame
	}
}

func partialEvent(n uint64) streamItem {
	return &wire.NumberedPiece{Number: n, Size: 2, Data: []byte{1}}
}

func TestFloodsOfNumberedItemsStayWithinMaxConnBuffer(t *testing.T) {
	const limit = 256 << 10
	one := []byte{1}
	for name, item := range map[string]func(n uint64) streamItem{
		"partial events":          partialEvent,
		"partial events, falling": func(n uint64) streamItem { return partialEvent(1<<20 - n) },
		"scattered parts of an event": func(n uint64) streamItem {
			return &wire.NumberedPiece{Size: 150_000, Offset: n * 7919 % 150_000, Data: one}
		},
		"gaps":   func(n uint64) streamItem { return &wire.NumberedPiece{Number: 1<<20 - 2*n, Size: 1, Data: one} },
		"floors": func(n uint64) streamItem { return &wire.Floor{Flags: wire.NumberedReceipt, Number: n << 40} },
		"unread events that want receipts": func(n uint64) streamItem {
			return &wire.NumberedPiece{Flags: wire.NumberedReceipt | wire.NumberedOrdered, Number: 2 * n, Size: 1, Data: one}
		},
	} {
		t.Run(name, func(t *testing.T) {
			serving(t, wiresocket.ServerConfig{MaxConnBuffer: limit}, func(t *testing.T, p *pair) {
				assert.LessOrEqual(t, p.scriptedWithRealTime().sendFrames(240, fiftyItems(item)), limit+bookkeeping)
			})
		})
	}
}

func TestGapsOnManyChannelsStayWithinMaxConnBuffer(t *testing.T) {
	const limit = 256 << 10
	gaps := fiftyItems(func(n uint64) streamItem { return &wire.NumberedPiece{Number: 1 + 2*n, Size: 1, Data: []byte{1}} })
	serving(t, wiresocket.ServerConfig{MaxConnBuffer: limit}, func(t *testing.T, p *pair) {
		most := p.scriptedWithRealTime().sendFrames(600, func(_ []byte, n uint64) []byte { return gaps([]byte{byte(n % 8)}, n) })
		assert.LessOrEqual(t, most, limit+bookkeeping)
	})
}

func TestPartialEventsAreBoundedInNumberAndFreedByAFloor(t *testing.T) {
	const sent, bound = 5000, 4096
	serving(t, wiresocket.ServerConfig{}, func(t *testing.T, p *pair) {
		s := p.scriptedWithRealTime()
		s.sendFrames(sent/50, fiftyItems(partialEvent))
		assert.EqualValues(t, sent-bound, p.server.Stats().EventsDropped)
		s.sendFrames(1, func(frame []byte, _ uint64) []byte { return (&wire.Floor{Number: sent}).AppendItem(frame) })
		assert.EqualValues(t, sent, p.server.Stats().EventsDropped)
		assert.Less(t, p.server.Stats().Buffered, bookkeeping)
	})
}

func TestWhatIsKeptForRepairIsBoundedAndExpires(t *testing.T) {
	const limit = 256 << 10
	filler := make([]byte, 1100)
	for name, fill := range map[string]func(frame []byte, n uint64) []byte{
		"protected packets": func(frame []byte, _ uint64) []byte {
			frame = (&wire.Item{Kind: wire.ItemProtected}).Append(frame)
			return (&wire.Item{Kind: wire.ItemFloor, Data: filler}).Append(frame)
		},
		"symbols, each block one short": func(frame []byte, n uint64) []byte {
			return (&wire.Repair{First: n / 31 * 31, Mask: 1<<32 - 1, Index: int(n % 31), Symbol: filler}).AppendItem(frame)
		},
	} {
		t.Run(name, func(t *testing.T) {
			serving(t, wiresocket.ServerConfig{MaxConnBuffer: limit}, func(t *testing.T, p *pair) {
				assert.InDelta(t, limit/4, p.scriptedWithRealTime().sendFrames(400, fill), 4<<10)
				assert.Zero(t, p.server.Stats().PacketsRepaired)
				time.Sleep(2*time.Second + 10*time.Millisecond)
				assert.Less(t, p.server.Stats().Buffered, 4<<10)
			})
		})
	}
}

func TestAPacketHasAtMostOneBlockDecoded(t *testing.T) {
	serving(t, wiresocket.ServerConfig{}, func(t *testing.T, p *pair) {
		s := p.scriptedWithRealTime()
		s.sendFrames(50, func(frame []byte, _ uint64) []byte { return frame })
		// The first symbol of a block of one is its frame, which here has no items.
		s.sendFrames(1, fiftyItems(func(n uint64) streamItem { return &wire.Repair{First: n, Mask: 1, Symbol: []byte{1, 0, 1}} }))
		assert.EqualValues(t, 1, p.server.Stats().PacketsRepaired)
	})
}

func TestARepairedPacketStillCountsAsLost(t *testing.T) {
	f := cadence{link: simnet.Link{Delay: 25 * time.Millisecond, Loss: 0.05}, size: 200, perSec: 60, count: 1000, repair: true}
	r := f.run(t)
	require.Greater(t, r.receiver.PacketsRepaired, uint64(30))
	missing := r.sender.PacketsSent - r.receiver.PacketsReceived
	assert.GreaterOrEqual(t, r.sender.PacketsLost, missing*9/10, "all but the last, and those with only an ACK")
}

func TestARepairedFlowYieldsOnACongestedLink(t *testing.T) {
	const narrow = 2 * simnet.Mbit
	link := simnet.Link{Delay: 20 * time.Millisecond, Loss: 0.03, Rate: 4 * narrow, Queue: 40 * time.Millisecond}
	setup{link: link}.run(t, func(t *testing.T, p *pair) {
		ch := p.client.Channel(1)
		require.NoError(t, ch.SetRepair(true))
		ctx, cancel := context.WithCancel(p.ctx)
		done := stream(ctx, ch, 1<<30, 1000)
		time.Sleep(2 * time.Second)
		link.Rate = narrow
		p.path.Set(link)
		time.Sleep(3 * time.Second)
		sent, repaired := p.client.Stats().BytesSent, p.server.Stats().PacketsRepaired
		time.Sleep(5 * time.Second)
		load := float64(p.client.Stats().BytesSent-sent) * 8 / 5 / float64(narrow)
		assert.InDelta(t, 0.9, load, 0.25, "what it offers, symbols included, over what the link has left")
		assert.Greater(t, p.server.Stats().PacketsRepaired, repaired)
		cancel()
		require.ErrorIs(t, <-done, context.Canceled)
	})
}

func TestRepairCutsAnEventThatOnlyAnUnprotectedPacketWouldHold(t *testing.T) {
	link := simnet.Link{Delay: 5 * time.Millisecond, Loss: 0.05}
	f := cadence{link: link, size: 2000, perSec: 100, count: 400, repair: true, maxPacketSize: 8972}
	assert.Greater(t, f.run(t).delivered, 0.95)
}
