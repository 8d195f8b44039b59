package live

import (
	"bytes"
	"context"
	"math/rand/v2"
	"net/netip"
	"sync"
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/wire"
)

const (
	defaultTimeout = 30 * time.Second

	patience = 3 * time.Second        // for what must happen
	quiet    = 500 * time.Millisecond // for what must not
	settle   = 100 * time.Millisecond // for the peer to act on a packet that draws no answer
	tick     = 10 * time.Millisecond
)

// What one check may send and take in. A peer cannot draw more from us, or make us hold more.
const (
	maxDatagrams = 10_000
	maxSent      = 1 << 20
	maxReceived  = 8 << 20
)

// A rig is our end of a run. All of it belongs to the goroutine that runs the checks;
// the sockets' goroutines only fill arrivals.
type rig struct {
	ctx      context.Context
	cfg      Config
	random   *rand.Rand
	arrivals chan datagram
	serving  sync.WaitGroup
	ports    []*port

	peer  netip.AddrPort
	local netip.Addr // that a client has dialled
	met   bool       // there is a peer to check
	heard time.Time

	listen    func() (batchio.Conn, error) // if the peer is a server
	serverKey crypto.PublicKey
	caller    *caller // if the peer is a client

	// Of the check under way.
	sessions       []*session
	sent, received meter
	note           string
}

type meter struct{ datagrams, bytes int }

func (m *meter) add(packet []byte) { m.datagrams, m.bytes = m.datagrams+1, m.bytes+len(packet) }

type datagram struct {
	at    *port
	from  netip.AddrPort
	local netip.Addr
	data  []byte
}

// A port is one of our sockets.
type port struct {
	conn     batchio.Conn
	sessions []*session // whose packets may arrive here
	other    []datagram // that were for none of them, and have not been taken
	bytes    int        // received
	retired  bool       // but still open, so that no later check inherits its strays
}

func newRig(ctx context.Context, cfg Config) *rig {
	if cfg.Timeout <= 0 {
		cfg.Timeout = defaultTimeout
	}
	return &rig{ctx: ctx, cfg: cfg, random: rand.New(rand.NewPCG(1, 1)), arrivals: make(chan datagram, 1024)}
}

func (r *rig) serve(conn batchio.Conn) *port {
	p := &port{conn: conn}
	r.ports = append(r.ports, p)
	r.serving.Go(func() {
		_ = conn.Serve(func(msgs []batchio.Message) { // ends when we close conn
			for _, m := range msgs {
				for data := range m.Datagrams() {
					select {
					case r.arrivals <- datagram{p, m.Addr, m.Local, bytes.Clone(data)}:
					default:
					}
				}
			}
		})
	})
	return p
}

// endCheck leaves nothing of a check behind, but a client's one session.
func (r *rig) endCheck() {
	r.sent, r.received, r.note = meter{}, meter{}, ""
	if r.caller != nil {
		for _, s := range r.sessions {
			s.reset()
		}
		return
	}
	r.hangUp()
	for _, p := range r.ports {
		*p = port{conn: p.conn, retired: true}
	}
}

func (r *rig) hangUp() {
	for _, s := range r.sessions {
		r.write(s.port, s.seal(wire.TypeDisconnect, nil))
	}
	r.sessions = nil
}

func (r *rig) close() {
	r.hangUp()
	for _, p := range r.ports {
		_ = p.conn.Close() // nothing is left to lose
	}
	r.serving.Wait()
}

func (r *rig) send(from *port, packet []byte) {
	r.sent.add(packet)
	need(r.sent.datagrams <= maxDatagrams && r.sent.bytes <= maxSent, "the peer drew more traffic than one check may send")
	r.write(from, packet)
}

func (r *rig) write(from *port, packet []byte) {
	_ = from.conn.WriteBatch([]batchio.Message{{Data: packet, Addr: r.peer, Local: r.local}}) // an error is a loss
}

// await keeps the sessions going until done, and reports false if limit passes first.
func (r *rig) await(limit time.Duration, done func() bool) bool {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for end := time.Now().Add(limit); ; {
		for _, s := range r.sessions {
			s.flush()
		}
		if done() {
			return true
		}
		if !time.Now().Before(end) {
			return false
		}
		select {
		case d := <-r.arrivals:
			r.dispatch(d)
		case <-ticker.C:
		case <-r.ctx.Done():
			panic(halt{context.Cause(r.ctx)})
		}
	}
}

func (r *rig) pause(d time.Duration) { r.await(d, func() bool { return false }) }

func (r *rig) dispatch(d datagram) {
	p := d.at
	if r.caller != nil && d.from != r.peer && !r.caller.adopts(d) {
		return
	}
	if p.retired || d.from != r.peer {
		return
	}
	r.heard, p.bytes = time.Now(), p.bytes+len(d.data)
	r.received.add(d.data)
	need(r.received.datagrams <= maxDatagrams && r.received.bytes <= maxReceived, "the peer floods us")
	if typ, err := wire.Classify(d.data); len(p.sessions) == 0 || err == nil && typ < wire.TypeData {
		p.other = append(p.other, d)
		return
	}
	header, err := wire.ParseHeader(d.data)
	need(err == nil, "the peer sent %s, which is no packet", describe(d.data))
	for _, s := range p.sessions {
		if s.index == header.Receiver {
			s.receive(p, d.data)
			return
		}
	}
	need(false, "the peer sent %s with a wrong receiver index", describe(d.data))
}

// take returns the next datagram at p that is for no session.
func (r *rig) take(p *port, limit time.Duration) (packet []byte, ok bool) {
	if !r.await(limit, func() bool { return len(p.other) > 0 }) {
		return nil, false
	}
	packet, p.other = p.other[0].data, p.other[1:]
	return packet, true
}

// connect returns a session that has just echoed an event: a new one with a server,
// and the only one with a client.
func (r *rig) connect() *session {
	var s *session
	if r.caller != nil {
		s = r.caller.session()
	} else {
		s = r.dial(false).open()
	}
	s.echo("the first echo", 0, r.event(16))
	return s
}

func (r *rig) noise(n int) []byte {
	b := make([]byte, n)
	for i := range b {
		b[i] = byte(r.random.Uint32())
	}
	return b
}

func (r *rig) event(size int) wire.Event {
	return wire.Event{Type: uint8(r.random.IntN(wire.CloseEvent)), Payload: r.noise(size)}
}

func (r *rig) events(n int) []wire.Event {
	events := make([]wire.Event, n)
	for i := range events {
		events[i] = r.event(16)
	}
	return events
}
