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

	replyTimeout = 3 * time.Second        // how long to wait for something that must happen
	quietPeriod  = 500 * time.Millisecond // how long to watch for something that must not happen
	settleTime   = 100 * time.Millisecond // how long the peer gets to act on a packet that has no answer
	tick         = 10 * time.Millisecond
)

// These limit what one check sends and receives, whatever the peer does.
const (
	maxDatagrams = 10_000
	maxSent      = 1 << 20
	maxReceived  = 8 << 20
)

// A harness is our end of a run. All of it belongs to the goroutine that runs the checks;
// the sockets' goroutines only send to arrivals.
type harness struct {
	ctx      context.Context
	cfg      Config
	random   *rand.Rand
	arrivals chan datagram
	serving  sync.WaitGroup
	ports    []*port

	peer         netip.AddrPort
	local        netip.Addr // our address that the client has dialled
	hasPeer      bool       // there is a peer to check
	lastReceived time.Time

	listen       func() (batchio.Conn, error) // if the peer is a server
	serverKey    crypto.PublicKey
	remoteClient *remoteClient // if the peer is a client
	longWait     *longWait     // once a check has waited

	// These belong to the current check.
	sessions       []*session
	sent, received meter
	note           string
}

type meter struct{ datagrams, bytes int }

func (m *meter) add(packet []byte) {
	m.datagrams++
	m.bytes += len(packet)
}

type datagram struct {
	at    *port
	from  netip.AddrPort
	local netip.Addr
	data  []byte
}

// A port is one of our sockets.
type port struct {
	conn     batchio.Conn
	sessions []*session // the sessions whose packets may arrive here
	other    []datagram // unread datagrams that belong to no session
	bytes    int        // how many bytes have been received
	retired  bool       // unused but still open, so that its late packets reach no later check
}

func newHarness(ctx context.Context, cfg Config) *harness {
	if cfg.Timeout <= 0 {
		cfg.Timeout = defaultTimeout
	}
	return &harness{ctx: ctx, cfg: cfg, random: rand.New(rand.NewPCG(1, 1)), arrivals: make(chan datagram, 1024)}
}

func (r *harness) serve(conn batchio.Conn) *port {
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

// endCheck resets the state of a check. Only the session with a client carries over.
func (r *harness) endCheck() {
	r.sent = meter{}
	r.received = meter{}
	r.note = ""
	if r.remoteClient != nil {
		for _, s := range r.sessions {
			s.reset()
		}
		return
	}
	r.disconnectAll()
	for _, p := range r.ports {
		*p = port{conn: p.conn, retired: true}
	}
}

func (r *harness) disconnectAll() {
	for _, s := range r.sessions {
		r.write(s.port, s.seal(wire.TypeDisconnect, nil))
	}
	r.sessions = nil
}

func (r *harness) close() {
	if r.remoteClient != nil && r.remoteClient.extended != nil {
		r.remoteClient.extended.close()
	}
	r.disconnectAll()
	for _, p := range r.ports {
		_ = p.conn.Close() // nothing is left to lose
	}
	r.serving.Wait()
}

func (r *harness) send(from *port, packet []byte) {
	r.sent.add(packet)
	need(r.sent.datagrams <= maxDatagrams && r.sent.bytes <= maxSent, "the peer drew more traffic than one check may send")
	r.write(from, packet)
}

func (r *harness) write(from *port, packet []byte) {
	_ = from.conn.WriteBatch([]batchio.Message{{Data: packet, Addr: r.peer, Local: r.local}}) // an error counts as packet loss
}

// await keeps the sessions going until done, and reports false if limit passes first.
func (r *harness) await(limit time.Duration, done func() bool) bool {
	return r.awaitEvery(tick, limit, done)
}

// awaitEvery is await with the given period between its looks at the clock.
func (r *harness) awaitEvery(period, limit time.Duration, done func() bool) bool {
	ticker := time.NewTicker(period)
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

func (r *harness) pause(d time.Duration) { r.await(d, never) }

func (r *harness) dispatch(d datagram) {
	p := d.at
	if r.remoteClient != nil && d.from != r.peer && !r.remoteClient.adopts(d) {
		return
	}
	if p.retired || d.from != r.peer {
		return
	}
	r.lastReceived = time.Now()
	p.bytes += len(d.data)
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
func (r *harness) take(p *port, limit time.Duration) (packet []byte, ok bool) {
	if !r.await(limit, func() bool { return len(p.other) > 0 }) {
		return nil, false
	}
	packet = p.other[0].data
	p.other = p.other[1:]
	return packet, true
}

// connect returns a session that has just echoed an event: a new one with a server,
// and the only one with a client.
func (r *harness) connect() *session {
	var s *session
	if r.remoteClient != nil {
		s = r.remoteClient.session()
	} else {
		s = r.dial(false).open()
	}
	s.echo("the first echo", 0, r.event(16))
	return s
}

func (r *harness) noise(n int) []byte {
	b := make([]byte, n)
	for i := range b {
		b[i] = byte(r.random.Uint32())
	}
	return b
}

func (r *harness) event(size int) wire.Event {
	return wire.Event{Type: uint8(r.random.IntN(wire.CloseEvent)), Payload: r.noise(size)}
}

func (r *harness) events(n int) []wire.Event {
	events := make([]wire.Event, n)
	for i := range events {
		events[i] = r.event(16)
	}
	return events
}
