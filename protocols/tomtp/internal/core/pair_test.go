package core

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/protocols/tomtp/codec"
)

const ms = time.Millisecond

var (
	clientAt     = Route{Addr: netip.MustParseAddrPort("192.0.2.1:1")}
	serverAt     = Route{Addr: netip.MustParseAddrPort("192.0.2.2:2")}
	elsewhere    = Route{Addr: netip.MustParseAddrPort("192.0.2.3:3")}
	serverKey, _ = crypto.GenerateKey(rand.NewChaCha8([32]byte{9}))
	defaults     = Config{Buffer: 128 << 10, RolloverAfter: LastSN, CloseAfter: LastSN}
)

// pair is a client and a server whose packets the test carries by hand.
type pair struct {
	t      testing.TB
	random *rand.ChaCha8
	cfg    Config
	now    time.Duration
	batch  batchio.Batch
	c, s   *Conn
}

func dial(t testing.TB, cfg Config, known bool, early []byte) *pair {
	p := &pair{t: t, random: rand.NewChaCha8([32]byte{byte(cfg.Seed)}), cfg: cfg}
	var key crypto.PublicKey
	if known {
		key = serverKey.Public()
	}
	var err error
	p.c, err = Dial(0, cfg, p.random, crypto.PrivateKey{}, key, serverAt, early)
	require.NoError(t, err)
	return p
}

func (p *pair) respond(s0 []byte) {
	var err error
	p.s, err = Respond(p.now, p.cfg, p.random, serverKey, clientAt, s0)
	require.NoError(p.t, err)
}

// connect returns a confirmed pair with nothing to send, whose RTO is 200 ms.
func connect(t testing.TB, cfg Config) *pair {
	p := dial(t, cfg, false, nil)
	p.respond(p.one(p.c))
	p.settle()
	return p
}

func (p *pair) pull(c *Conn) (packets [][]byte) {
	for more := true; more; p.batch.Reset() {
		more = c.Pull(p.now, &p.batch)
		for _, m := range p.batch.Messages() {
			for d := range m.Datagrams() {
				packets = append(packets, slices.Clone(d))
			}
		}
	}
	return packets
}

func (p *pair) one(c *Conn) []byte {
	p.t.Helper()
	packets := p.pull(c)
	require.Len(p.t, packets, 1)
	return packets[0]
}

func (p *pair) give(to *Conn, packets ...[]byte) {
	for _, packet := range packets {
		to.Receive(p.now, [...]Route{serverAt, clientAt}[to.role], packet)
	}
}

// settle carries packets both ways for 50 ms.
func (p *pair) settle() {
	for range 50 {
		p.give(p.s, p.pull(p.c)...)
		p.give(p.c, p.pull(p.s)...)
		p.now += ms
	}
}

// alone runs c's timers for d, loses its packets, and returns when they left.
func (p *pair) alone(c *Conn, d time.Duration) (times []time.Duration, packets [][]byte) {
	start := p.now
	for ; p.now <= start+d; p.now = max(c.Deadline(), p.now+1) {
		for _, packet := range p.pull(c) {
			times = append(times, p.now-start)
			packets = append(packets, packet)
		}
	}
	p.now = start + d
	return times, packets
}

// craft seals any payload as from's next packet.
func (p *pair) craft(from *Conn, payload codec.Payload) []byte {
	from.sn++
	return must(from.session.Seal(nil, codec.Packet{Type: codec.Data, SN: from.sn, Payload: must(payload.Append(nil))}))
}

func (p *pair) peek(to *Conn, packet []byte) (payload codec.Payload) {
	opened, err := to.session.Open(nil, packet)
	require.NoError(p.t, err)
	require.NoError(p.t, payload.Parse(opened.Payload))
	return payload
}

func (p *pair) open(c *Conn, id uint32) *Stream {
	s, err := c.OpenStream(id)
	require.NoError(p.t, err)
	return s
}

func (p *pair) write(s *Stream, size int) {
	n, err := s.Write(make([]byte, size))
	require.NoError(p.t, err)
	require.Equal(p.t, size, n)
}

func drain(s *Stream) (all []byte) {
	buf := make([]byte, 16<<10)
	for {
		n, err := s.Read(buf)
		all = append(all, buf[:n]...)
		if err != nil {
			return all
		}
	}
}

func times(unit time.Duration, n ...time.Duration) []time.Duration {
	for i := range n {
		n[i] *= unit
	}
	return n
}
