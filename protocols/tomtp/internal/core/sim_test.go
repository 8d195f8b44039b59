package core

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
)

// flow is one direction of a stream.
type flow struct {
	from, to **Conn
	id       uint32
	w, r     *Stream
	data     []byte
	written  int
	got      []byte
	eof      bool
}

func (f *flow) step(p *pair, ends map[*Conn]map[uint32]*Stream, stalled bool) {
	if *f.from == nil || *f.to == nil {
		return
	}
	end := func(c *Conn) *Stream {
		if ends[c] == nil {
			ends[c] = map[uint32]*Stream{}
		}
		if ends[c][f.id] == nil {
			ends[c][f.id] = p.open(c, f.id)
		}
		return ends[c][f.id]
	}
	f.w = end(*f.from)
	f.r = end(*f.to)
	if f.written < len(f.data) {
		n, err := f.w.Write(f.data[f.written:])
		require.NoError(p.t, err)
		f.written += n
		if f.written == len(f.data) {
			f.w.CloseWrite()
		}
	}
	if !stalled && !f.eof && f.r.Readable() {
		f.got = append(f.got, drain(f.r)...)
		_, err := f.r.Read(make([]byte, 1))
		f.eof = errors.Is(err, io.EOF)
	}
}

// simulate sends three streams each way through every trouble at once. The lost
// packet is counted in the handshake: S0, R0, and each side's first DATA.
func simulate(t *testing.T, seed uint64, known bool, lost int) {
	const size, stallFrom, stallTo = 200 << 10, 20 << 10, 8 * time.Second
	cfg := defaults
	cfg.Seed = seed
	cfg.RolloverAfter = 300
	var early []byte
	cfg.EarlyData = seed&8 != 0
	if known {
		early = bytes.Repeat([]byte("early"), 400)
	}
	p := dial(t, cfg, known, early)
	network := simnet.New(seed)
	link := simnet.Link{Delay: 20 * ms, Jitter: 8 * ms, Loss: .1, Duplicate: .1, Rate: 20 * simnet.Mbit, Queue: 50 * ms}
	path := network.Connect(clientAt.Addr, serverAt.Addr, link)
	dropped := false
	network.SetFilter(func(_ time.Duration, d simnet.Datagram) bool {
		step := int(d.From.Port()) - 1
		if d.Data[1] > 3 {
			step += 2
		}
		drop := !dropped && step == lost
		dropped = dropped || drop
		return !drop
	})

	var flows []*flow
	for i := range uint32(6) {
		f := &flow{from: &p.c, to: &p.s, id: i / 2, data: make([]byte, size)}
		if i%2 == 1 {
			f.from, f.to = f.to, f.from
		}
		_, _ = p.random.Read(f.data)
		flows = append(flows, f)
	}
	flows[0].written = copy(flows[0].data, early)
	ends := map[*Conn]map[uint32]*Stream{}
	stallEnds, moved, shut := never, false, false
	for p.s == nil || !p.c.Done() || !p.s.Done() {
		require.Less(t, p.now, 10*time.Minute)
		for d, ok := network.Receive(p.now); ok; d, ok = network.Receive(p.now) {
			switch {
			case d.To == clientAt.Addr:
				p.c.Receive(p.now, Route{Addr: d.From}, d.Data)
			case p.s == nil:
				p.respond(d.Data)
			default:
				p.s.Receive(p.now, Route{Addr: d.From}, d.Data)
			}
		}
		if stallEnds == never && len(flows[0].got) > stallFrom {
			stallEnds = p.now + stallTo
		}
		if !moved && len(flows[0].got) > size/2 {
			network.Rebind(clientAt.Addr, elsewhere.Addr)
			moved = true
		}
		finished := true
		for i, f := range flows {
			f.step(p, ends, i%2 == 0 && stallEnds != never && p.now < stallEnds)
			finished = finished && f.eof
		}
		if finished && p.c.Flushed() && p.s.Flushed() {
			p.c.Close(p.now)
		}
		next := never
		for i, c := range []*Conn{p.c, p.s} {
			if c == nil {
				continue
			}
			for _, packet := range p.pull(c) {
				network.Send(p.now, [...]Route{clientAt, serverAt}[i].Addr, c.RemoteAddr(), packet)
			}
			require.Greater(t, c.Deadline(), p.now, "a timer must not spin")
			require.LessOrEqual(t, c.buffered, cfg.Buffer+3*maxSegment)
			next = min(next, c.Deadline())
			shut = shut || c.peerWindow < maxSegment
		}
		if p.now < stallEnds {
			next = min(next, stallEnds)
		}
		p.now = min(next, network.Next(), p.now+time.Second)
	}

	for _, f := range flows {
		assert.True(t, f.eof && bytes.Equal(f.data, f.got), "stream %d: %d bytes", f.id, len(f.got))
	}
	assert.ErrorIs(t, p.c.Err(), ErrClosed)
	assert.True(t, dropped && shut)
	assert.Equal(t, elsewhere.Addr, p.s.RemoteAddr())
	assert.Positive(t, path.Up.Stats().Dropped.Loss)
	for _, c := range []*Conn{p.c, p.s} {
		stats := c.Stats()
		assert.True(t, stats.RolledOver && stats.PeerRolledOver && stats.Replayed > 0 && stats.SegmentsResent > 0, "%+v", stats)
		assert.Empty(t, c.streams)
		assert.Zero(t, c.held+c.buffered+int(c.unacked))
	}
}

func TestEverythingArrivesOnceThroughEveryTrouble(t *testing.T) {
	for seed := range uint64(16) {
		known, lost := seed&4 != 0, int(seed%4)
		t.Run(fmt.Sprintf("seed %d, key known %v, packet %d lost", seed, known, lost), func(t *testing.T) {
			simulate(t, seed, known, lost)
		})
	}
}
