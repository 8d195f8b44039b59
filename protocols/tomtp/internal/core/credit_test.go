package core

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/protocols/tomtp/codec"
)

// stallRun sends without pause on stream 0, which is read, and on others whose readers stop.
type stallRun struct {
	buffer, stalled int
	readFirst       int           // bytes that each stalled stream's reader takes
	start           time.Duration // of stream 0
	loss            float64
	noCredit        bool // credits are taken out of the packets
}

const stallRTT = 20 * ms

// rate returns stream 0's bytes a second, and checks that all streams finish once they are read.
// A lost credit holds a run up for a timeout, so with loss it is the best of three.
func (r stallRun) rate(t *testing.T) float64 {
	if r.loss == 0 {
		return r.run(t, 0)
	}
	return max(r.run(t, 0), r.run(t, 1), r.run(t, 2))
}

func (r stallRun) run(t *testing.T, seed uint64) float64 {
	const from, until = 2 * time.Second, 3 * time.Second
	cfg := defaults
	cfg.Buffer = r.buffer
	p := dial(t, cfg, false, nil)
	p.respond(p.one(p.c))
	p.now += stallRTT
	p.settle()
	network := simnet.New(uint64(r.buffer+r.stalled) + seed<<32)
	network.Connect(clientAt.Addr, serverAt.Addr, simnet.Link{Delay: stallRTT / 2, Rate: 40 * simnet.Mbit, Queue: 50 * ms, Loss: r.loss})

	var writers, readers []*Stream
	for id := range uint32(1 + r.stalled) {
		writers = append(writers, p.open(p.c, id))
		readers = append(readers, p.open(p.s, id))
	}
	buf := make([]byte, 256<<10)
	written, read := make([]int, len(writers)), make([]int, len(writers))
	measured := 0
	for p.now < until || !p.c.Flushed() {
		require.Less(t, p.now, until+time.Minute)
		for network.Next() <= p.now {
			d, ok := network.Receive(p.now)
			switch {
			case !ok:
			case d.To == serverAt.Addr:
				p.give(p.s, d.Data)
			default:
				p.give(p.c, d.Data)
			}
		}
		for i, w := range writers {
			if p.now < until && w.Writable() && (i > 0 || p.now >= r.start) {
				n, _ := w.Write(buf)
				written[i] += n
			}
			limit := math.MaxInt
			if i > 0 && p.now < until {
				limit = r.readFirst
			}
			for readers[i].Readable() && read[i] < limit {
				n, _ := readers[i].Read(buf[:min(len(buf), limit-read[i])])
				read[i] += n
				if i == 0 && from <= p.now && p.now < until {
					measured += n
				}
			}
		}
		if r.noCredit {
			p.s.credited = nil
		}
		for _, packet := range p.pull(p.c) {
			network.Send(p.now, clientAt.Addr, serverAt.Addr, packet)
		}
		for _, packet := range p.pull(p.s) {
			network.Send(p.now, serverAt.Addr, clientAt.Addr, packet)
		}
		if p.s.buffered > 3*r.buffer+len(readers)*(minCredit+maxSegment) || p.c.held > 2*r.buffer+len(writers)*sendReserve {
			require.Fail(t, "memory is over its bound", "%d received, %d to send", p.s.buffered, p.c.held)
		}
		p.now += ms
	}
	assert.Equal(t, written, read)
	assert.Zero(t, p.c.held+p.c.heldOnCredit+int(p.c.unacked)+p.s.buffered+p.s.unread+p.s.onCredit)
	return float64(measured) / (until - from).Seconds()
}

func TestStalledStreamsDoNotSlowAnother(t *testing.T) {
	for _, buffer := range []int{64 << 10, 300_000, 2 << 20} {
		for _, loss := range []float64{0, .01} {
			alone := stallRun{buffer: buffer, loss: loss}.rate(t)
			for _, r := range []stallRun{
				{stalled: 1}, {stalled: 3, start: time.Second}, {stalled: 20, readFirst: 100}, {stalled: MaxStreams - 1, start: time.Second},
			} {
				r.buffer = buffer
				r.loss = loss
				t.Run(fmt.Sprintf("%+v", r), func(t *testing.T) {
					rate := r.rate(t)
					t.Logf("%.2f of %.2f MB/s", rate/1e6, alone/1e6)
					assert.Greater(t, rate, .8*alone)
				})
			}
		}
	}
}

func TestWithoutCreditAStreamMovesASegmentEachRoundTrip(t *testing.T) {
	for _, stalled := range []int{1, 20} {
		rate := stallRun{buffer: 64 << 10, stalled: stalled, noCredit: true}.rate(t)
		assert.InEpsilon(t, maxSegment/stallRTT.Seconds(), rate, .2)
	}
}

func TestCreditAdmitsOnlyItsOwnStreamUpToItsOffset(t *testing.T) {
	p := connect(t, defaults)
	p.write(p.open(p.c, 0), 10*maxSegment)
	p.write(p.open(p.c, 1), 10*maxSegment)
	for _, offset := range []uint64{4 * maxSegment, maxSegment} { // a late, lower one changes nothing
		p.give(p.c, p.craft(p.s, codec.Payload{Acks: []codec.Ack{{Stream: 1, Offset: offset, Len: creditLen}}}))
	}
	_, packets := p.alone(p.c, 100*ms)
	var segments [2]int
	for _, packet := range packets {
		segments[p.peek(p.s, packet).Stream]++
	}
	assert.Equal(t, [2]int{1, 4}, segments, "stream 0 only probes")
}

func TestARefusedSegmentIsResentOnlyAsAProbe(t *testing.T) {
	p := connect(t, defaults)
	p.write(p.open(p.c, 0), 6*maxSegment)
	_, packets := p.alone(p.c, 50*ms)
	require.Len(t, packets, 6)
	first := []codec.Ack{{Len: maxSegment}}
	p.give(p.c, p.craft(p.s, codec.Payload{Acks: first}))
	_, packets = p.alone(p.c, 4*time.Second)
	require.NotEmpty(t, packets)
	for _, packet := range packets {
		assert.EqualValues(t, maxSegment, p.peek(p.s, packet).Offset)
	}
	p.give(p.c, p.craft(p.s, codec.Payload{Acks: first, Window: 1 << 20}))
	_, packets = p.alone(p.c, 100*ms)
	assert.Len(t, packets, 5, "all follow once the window opens")
}

// Each stream's reader stops and resumes at random, in both directions of a lossy link.
func TestStreamsThatStallAtRandomDeliverEverything(t *testing.T) {
	const streams, size = 6, 200 << 10
	for seed := range uint64(6) {
		cfg := defaults
		cfg.Buffer = 64 << 10
		cfg.Seed = seed
		p, network, random := connect(t, cfg), simnet.New(seed), rand.New(rand.NewPCG(seed, 0))
		network.Connect(clientAt.Addr, serverAt.Addr, simnet.Link{Delay: 5 * ms, Jitter: 2 * ms, Loss: .03 * float64(seed%3)})
		var flows []*flow
		for i := range uint32(2 * streams) {
			f := &flow{from: &p.c, to: &p.s, id: i / 2, data: make([]byte, size)}
			if i%2 == 1 {
				f.from, f.to = f.to, f.from
			}
			_, _ = p.random.Read(f.data)
			flows = append(flows, f)
		}
		ends, stalled := map[*Conn]map[uint32]*Stream{}, make([]bool, len(flows))
		for finished := false; !finished; p.now += 2 * ms {
			require.Less(t, p.now, time.Minute, "seed %d", seed)
			for d, ok := network.Receive(p.now); ok; d, ok = network.Receive(p.now) {
				p.give(map[bool]*Conn{true: p.s, false: p.c}[d.To == serverAt.Addr], d.Data)
			}
			finished = p.c.Flushed() && p.s.Flushed()
			for i, f := range flows {
				stalled[i] = stalled[i] != (random.IntN(100) == 0)
				f.step(p, ends, stalled[i])
				finished = finished && f.eof
			}
			for i, c := range []*Conn{p.c, p.s} {
				for _, packet := range p.pull(c) {
					network.Send(p.now, [...]Route{clientAt, serverAt}[i].Addr, c.RemoteAddr(), packet)
				}
				require.Greater(t, c.Deadline(), p.now, "a timer must not spin")
			}
		}
		for _, f := range flows {
			assert.Equal(t, f.data, f.got)
		}
		for _, c := range []*Conn{p.c, p.s} {
			assert.Zero(t, c.usage)
			assert.Zero(t, c.held+c.heldOnCredit+int(c.unacked))
		}
	}
}
