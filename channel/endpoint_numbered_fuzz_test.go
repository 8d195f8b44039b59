package channel

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wire"
)

// A numberedRig is a streamRig for numbered events, on two channels.
type numberedRig struct {
	streamRig
	delivered [2]map[uint8]bool
	awaited   [2][]uint64 // the numbers that have no receipt yet
}

// The steps of a numberedRig. Each takes four bytes: its kind, a channel with flags, and two amounts.
const (
	numberedPiece = iota
	numberedFloor
	numberedReceipts
	numberedRawItem
	numberedAck
	numberedWait
	numberedSend
	numberedRead
	numberedClose
	numberedSteps
)

// numberedContent returns the bytes of the peer's event. Its type is its number.
func numberedContent(number uint8) []byte {
	return append([]byte{number}, noise[number:][:int(number%8)*int(number)*20]...)
}

func (r *numberedRig) step(kind, which, a, b byte) {
	id, flags := which&1, wire.NumberedFlags(which>>1)
	item, c := []byte{id}, r.e.Set().Channel(id)
	switch kind {
	case numberedPiece:
		number := 2 + a%253 // a raw item has a lower number
		content := numberedContent(number)
		from := len(content) * int(b%4) / 4
		to := max(from+1, len(content)*int(4-b/4%4)/4)
		piece := wire.NumberedPiece{Flags: flags, Number: uint64(number), Size: uint64(len(content)), Offset: uint64(from), Data: content[from:to]}
		r.receive(piece.AppendItem(item))
	case numberedFloor:
		r.receive((&wire.Floor{Flags: flags, Number: amount(a)}).AppendItem(item))
	case numberedReceipts:
		runs := binary.AppendUvarint([]byte{b % 4}, amount(b)/4)
		r.receive((&wire.Receipts{First: amount(a), Runs: runs}).AppendItem(item))
	case numberedRawItem:
		r.receive((&wire.Item{Kind: wire.ItemNumbered + wire.ItemKind(flags%3), Data: []byte{a & 0x7f, b & 1, b & 1}}).Append(item))
	case numberedAck:
		r.streamRig.step(stepAck, 0, a, b)
	case numberedWait:
		r.now += time.Duration(a) * tick
	case numberedSend:
		cfg := UnreliableCfg{Order: Order(b % 3), MaxAge: time.Duration(b/16) * tick, Resend: flags&1 != 0, Receipts: flags&2 == 0}
		require.NoError(r.t, c.SetUnreliable(cfg))
		r.e.Set().SetTime(r.now)
		if number, err := c.SendNumbered(wire.Event{Payload: noise[:amount(a)%20_000]}); err == nil && cfg.Receipts {
			r.awaited[id] = append(r.awaited[id], number)
		}
	case numberedRead:
		r.checkEvent(c)
	case numberedClose:
		c.Close()
	}
}

func (r *numberedRig) checkEvent(c *Channel) {
	e, err := c.Recv(nil)
	if err != nil {
		return
	}
	require.False(r.t, r.delivered[c.ID()][e.Type], "event %d came twice", e.Type)
	r.delivered[c.ID()][e.Type] = true
	require.True(r.t, bytes.Equal(numberedContent(e.Type)[1:], e.Payload) || e.Type < 2, "event %d is damaged", e.Type)
}

func (r *numberedRig) takeReceipts() {
	for id := range r.awaited {
		c := r.e.Set().Channel(uint8(id))
		for receipt, err := c.Receipt(); err == nil; receipt, err = c.Receipt() {
			require.NotEmpty(r.t, r.awaited[id])
			require.Equal(r.t, r.awaited[id][0], receipt.Number)
			r.awaited[id] = r.awaited[id][1:]
		}
	}
}

func FuzzEndpointNumbered(f *testing.F) {
	f.Add([]byte{
		numberedPiece, 8, 9, 2, numberedPiece, 8, 9, 8, numberedFloor, 8, 11, 0, numberedRead, 0, 0, 0, numberedWait, 0, 9, 0,
		numberedSend, 2, 150, 2, numberedAck, 0, 0, 255, numberedReceipts, 0, 0, 4,
	})
	for seed := range uint64(20) {
		random := rand.New(rand.NewPCG(seed, 0))
		var input []byte
		for range 40 {
			if kind := byte(random.IntN(numberedSteps)); kind != numberedReceipts && kind != numberedRawItem { // most would be violations
				input = append(input, kind, byte(random.IntN(32)), byte(random.IntN(160)), byte(random.IntN(2)*random.IntN(64)))
			}
		}
		f.Add(input)
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		r := &numberedRig{streamRig: streamRig{t: t, e: newEndpoint(t, EndpointConfig{Limits: small})}, delivered: [2]map[uint8]bool{{}, {}}}
		set := r.e.Set()
		for ; len(input) >= 4; input = input[4:] {
			r.step(input[0]%numberedSteps, input[1], input[2], input[3])
			r.pull()
			r.takeReceipts()
			require.GreaterOrEqual(t, set.Memory().Spare(), -4*pageSize, "more than the ends of pages lie beyond the buffer")
		}
		set.Close(nil)
		r.takeReceipts()
		require.Empty(t, append(r.awaited[0], r.awaited[1]...))
		set.Memory().Discard()
		require.Equal(t, small.Buffer, set.Memory().Spare())
	})
}
