//go:build !race

package sim

import (
	"crypto/mlkem"
	"crypto/mlkem/mlkemtest"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wiresocket/internal/core"
)

const (
	ms    = time.Millisecond
	epoch = 1_800_000_000 * time.Second // a world's start, in Unix time
)

// A world is a network, the hosts on it and a clock. It stands in for the driver.
type world struct {
	now     time.Duration
	rand    *rand.Rand
	bytes   *rand.ChaCha8
	net     *simnet.Network
	hosts   map[netip.AddrPort]func(simnet.Datagram)
	conns   []*conn
	alarms  []alarm // latest first
	out     core.Output
	late    time.Duration // timers fire up to this much after their time
	pulling *conn         // whose Pull is under way, or was the last
	failure error

	arriving func(simnet.Datagram) // if set, it is called just before a datagram is delivered
}

type alarm struct {
	at time.Duration
	f  func()
}

func newWorld(seed uint64) *world {
	var key [32]byte
	binary.LittleEndian.PutUint64(key[:], seed)
	w := &world{bytes: rand.NewChaCha8(key), net: simnet.New(seed), hosts: map[netip.AddrPort]func(simnet.Datagram){}, late: ms}
	w.rand = rand.New(rand.NewPCG(seed, 1))
	return w
}

func (w *world) failf(format string, args ...any) {
	if w.failure == nil {
		w.failure = fmt.Errorf("at %v: %w", w.now, fmt.Errorf(format, args...))
	}
}

// at calls f at time t.
func (w *world) at(t time.Duration, f func()) {
	i, _ := slices.BinarySearchFunc(w.alarms, t, func(a alarm, t time.Duration) int { return int(max(-1, min(1, t-a.at))) })
	w.alarms = slices.Insert(w.alarms, i, alarm{t, f})
}

// runUntil advances the clock to end, or until something fails.
func (w *world) runUntil(end time.Duration) {
	for w.failure == nil {
		next := w.net.Next()
		var due *conn
		for _, c := range w.conns {
			if c.wakeAt < next {
				next, due = c.wakeAt, c
			}
		}
		last := len(w.alarms) - 1
		ringing := last >= 0 && w.alarms[last].at <= next
		if ringing {
			next = w.alarms[last].at
		}
		if next > end {
			w.now = end
			return
		}
		switch w.now = max(w.now, next); {
		case ringing:
			f := w.alarms[last].f
			w.alarms = w.alarms[:last]
			f()
		case due != nil:
			due.Run(w.now)
		default:
			if d, ok := w.net.Receive(w.now); ok {
				if w.arriving != nil {
					w.arriving(d)
				}
				w.hosts[d.To](d)
			}
		}
	}
}

func (w *world) send(from netip.AddrPort, msgs []batchio.Message) {
	for i := range msgs {
		for datagram := range msgs[i].Datagrams() {
			w.net.SendDatagram(w.now, simnet.Datagram{From: from, To: msgs[i].Addr, Data: datagram, ECN: msgs[i].ECN})
		}
	}
}

func (w *world) newKey() crypto.PrivateKey {
	key, _ := crypto.GenerateKey(w.bytes) // a ChaCha8 does not fail
	return key
}

// encapsulate is ML-KEM's, with the world's randomness.
func (w *world) encapsulate(key *mlkem.EncapsulationKey768) (secret, ciphertext []byte) {
	var random [32]byte
	_, _ = w.bytes.Read(random[:]) // it does not fail
	secret, ciphertext, err := mlkemtest.Encapsulate768(key, random[:])
	if err != nil {
		w.failf("encapsulate: %w", err)
	}
	return secret, ciphertext
}

// settings returns the library's defaults.
func (w *world) settings() *core.Settings {
	return &core.Settings{
		Key: w.newKey(), PacketSize: transport.DefaultMaxPacketSize, Limits: channel.Limits{}.WithDefaults(),
		DialTimeout: 10 * time.Minute, ResumePeriod: 10 * time.Minute,
		Timers: transport.TimerConfig{KeepaliveInterval: 10 * time.Second, SessionTimeout: 180 * time.Second, RekeyAfterTime: 180 * time.Second},
	}
}

// A host is one process with one socket.
type host struct {
	w        *world
	addr     netip.AddrPort
	endpoint *core.Endpoint
	cfg      *core.Settings
	server   *core.Server
	accepted func(*conn)
	limits   core.ServerLimits
	decider  decider // if its settings have an AdmitTimeout
	sweepAt  time.Duration

	skew   time.Duration // of its wall clock
	slept  time.Duration // how far a client's timers are behind the world's
	asleep bool
	step   time.Duration // its clock moves in steps of this, if not zero
}

// A decider is a server's Admit, in plain v1 and in the extended profile.
type decider interface {
	decideNow(core.Request) core.Decision
	decideLater(c *conn, request core.Request, done func(time.Duration, core.Decision)) (cancel func())
}

// newHost starts a process on addr, in place of any that was there.
func (w *world) newHost(addr netip.AddrPort, cfg *core.Settings) *host {
	h := &host{w: w, addr: addr, cfg: cfg, limits: serverLimits, sweepAt: core.Never}
	h.endpoint = core.NewEndpoint(w.bytes, func() time.Time { return time.Unix(0, 0).Add(epoch + w.now + h.skew) })
	h.endpoint.MaxDatagram = core.MaxPacketSize
	h.endpoint.Encapsulate = w.encapsulate
	in := h.endpoint.NewInput()
	w.hosts[addr] = func(d simnet.Datagram) {
		if h.asleep {
			return
		}
		touched, replies := in.Receive(h.clock(w.now), []batchio.Message{{Data: d.Data, Addr: d.From, ECN: d.ECN}})
		w.send(addr, replies)
		h.serve()
		for _, c := range touched {
			c.Runner.Run(w.now)
		}
	}
	return h
}

// clock returns what the host's clock shows at a time of the world.
func (h *host) clock(now time.Duration) time.Duration {
	now -= h.slept
	if h.step > 0 {
		now -= now % h.step
	}
	return now
}

var serverLimits = core.ServerLimits{Memory: 1 << 30, Conns: 1000, Unconfirmed: 1000, AcceptQueue: 1000, RememberedInits: 1 << 16, HandshakesPerSource: 200}

func (h *host) listen(accepted func(*conn)) {
	var err error
	if h.server, err = h.endpoint.Listen(h.cfg, h.limits, h, h); err != nil {
		h.w.failf("listen: %w", err)
	}
	h.accepted = accepted
}

// serve answers handshakes and accepts connections.
func (h *host) serve() {
	if h.server == nil {
		return
	}
	for init := h.server.NextInit(); init != nil; init = h.server.NextInit() {
		if _, err := init.Open(); err == nil {
			init.Answer(func() bool { return true }, h.admitV1, func() time.Duration { return h.clock(h.w.now) })
		}
	}
	for c := h.server.Accept(); c != nil; c = h.server.Accept() {
		h.accepted(c.Runner.(*conn))
		c.Runner.Run(h.w.now)
	}
}

func (h *host) InitQueued() {}
func (h *host) Arrived()    {}

func (h *host) Reply(packet []byte, to transport.Address) {
	h.w.send(h.addr, []batchio.Message{{Data: packet, Addr: to.Remote}})
}

// Dropped requires that the drop has been counted, and that the server's settings allow for its cause.
func (h *host) Dropped(d core.Drop) {
	if h.endpoint.Count(d.Cause) == 0 || !d.Addr.IsValid() || d.Cause == core.TooWeak && !h.cfg.RequireExtended ||
		d.Cause == core.TooManyConns && h.server.Stats().Conns < h.limits.Conns {
		h.w.failf("drop: the server reports %+v", d)
	}
}

// Admit is called from the Pull of the connection that it is about.
func (h *host) Admit(request core.Request, done func(time.Duration, core.Decision)) (cancel func()) {
	return h.decider.decideLater(h.w.pulling, request, done)
}

func (h *host) admitV1(request core.Request) core.Decision { return h.decider.decideNow(request) }

func (h *host) SweepAt(at time.Duration) {
	if at < h.sweepAt {
		h.sweepAt = at
		h.w.at(at, func() {
			h.sweepAt = core.Never
			h.server.Sweep(h.w.now)
		})
	}
}

func (h *host) Adopt(inner *core.Conn) core.Runner {
	c := &conn{Conn: inner, host: h, wakeAt: core.Never}
	h.w.conns = append(h.w.conns, c)
	return c
}

func (h *host) dial(server *host) *conn { return h.dialKey(server.addr, server.cfg.Key.Public()) }

func (h *host) dialKey(addr netip.AddrPort, key crypto.PublicKey) *conn {
	c := h.Adopt(nil).(*conn)
	c.Conn = h.endpoint.Dial(h.w.now, h.cfg, key, []netip.AddrPort{addr}, c)
	c.wakeAt = h.w.now
	return c
}

// A conn drives one core, and runs its application whenever anything has happened.
type conn struct {
	*core.Conn
	host   *host
	wakeAt time.Duration
	app    func()
	mute   bool // its process has died
}

func (c *conn) Run(now time.Duration) {
	w := c.host.w
	now = c.host.clock(now)
	for more, rounds := true, 0; more; rounds++ {
		if c.app != nil {
			c.app()
		}
		w.pulling = c
		if more = c.Pull(now, &w.out); !c.mute {
			w.send(c.host.addr, w.out.Messages())
		}
		w.out.Reset()
		if c.app != nil && !more { // Pull may have made room, or ended the connection
			c.app()
			more = c.Channels.Ready(channel.ToSend) && c.Err() == nil && c.Connected() && rounds < 2
		}
	}
	switch at := c.Deadline(); {
	case c.Finished():
		w.conns = slices.DeleteFunc(w.conns, func(other *conn) bool { return other == c })
	case at <= now:
		w.failf("spin: the deadline is %v right after a Pull", at)
	case at == core.Never:
		c.wakeAt = at
	default:
		if step := c.host.step; step > 0 {
			at += (step - at%step) % step
		}
		c.wakeAt = at + c.host.slept + time.Duration(w.rand.Int64N(int64(w.late)+1))
	}
}
