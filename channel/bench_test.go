package channel

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// A pipe joins two Sets by a link that loses nothing, and allocates nothing itself.
type pipe struct {
	from, to       *end
	builder        reliability.Builder
	sender, reader *Channel
	event          wire.Event
	number         uint64
	packet, inbox  []byte
	items          []wire.Item
	ranges         []reliability.Range
}

func newPipe(t require.TestingT, extended, reliable bool, size int) *pipe {
	p := &pipe{event: wire.Event{Payload: make([]byte, size)}, packet: make([]byte, room), inbox: make([]byte, size)}
	p.from = newEnd(t, extended, Limits{})
	p.to = newEnd(t, extended, Limits{})
	p.sender = p.from.Channel(1)
	p.reader = p.to.Channel(1)
	if reliable {
		p.sender.SetReliable(ReliableCfg{})
	}
	return p
}

// pass sends n events, and returns how many the other end has read.
func (p *pipe) pass(n int) (read int) {
	for range n {
		_ = p.sender.Send(p.event) // the count shows a refusal
	}
	p.carry(p.from, p.to)
	for ; p.reader.Readable(); read++ {
		_, _ = p.reader.Recv(p.inbox[:0])
	}
	p.carry(p.to, p.from)
	return read
}

func (p *pipe) carry(from, to *end) {
	for {
		p.number++
		p.builder.Reset(p.number, p.packet, reliability.ClassWindowed)
		p.builder.WantsAck = true
		from.packetizer.Next(0)
		from.packetizer.Fill(0, &p.builder)
		n := len(p.builder.Bytes())
		if n == 0 {
			return
		}
		if from.v1 == nil {
			p.items, _ = wire.ParseItems(p.items[:0], p.packet[:n])
			for i := range p.items {
				_ = to.Receive(&p.items[i])
			}
			from.packetizer.Acked(one(p.number))
			continue
		}
		r, _ := to.v1.Receive(p.packet[:n], p.ranges[:0])
		p.ranges = r.Acked
		for _, numbers := range r.Acked {
			to.packetizer.Acked(numbers)
		}
	}
}

func BenchmarkSendToRecv(b *testing.B) {
	const batch = 32
	for _, extended := range []bool{true, false} {
		for _, reliable := range []bool{true, false} {
			for _, size := range []int{64, 1100} {
				b.Run(fmt.Sprintf("extended=%v/reliable=%v/%dB", extended, reliable, size), func(b *testing.B) {
					p, read := newPipe(b, extended, reliable, size), 0
					b.SetBytes(int64(batch * size))
					b.ReportAllocs()
					for b.Loop() {
						read += p.pass(batch)
					}
					require.Equal(b, batch*b.N, read)
				})
			}
		}
	}
}
