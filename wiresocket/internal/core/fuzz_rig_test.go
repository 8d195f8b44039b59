package core

import (
	"bytes"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
	"unicode"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wire"
)

// A rig is one end under test, and a peer that holds its session keys and obeys no
// rule. Sessions are handed over without a handshake, which would take most of a run.
type rig struct {
	t         *testing.T
	now       time.Duration
	cfg       Settings
	extended  bool
	cipher    crypto.Cipher
	endpoint  *Endpoint
	server    *Server // nil if the end is a client
	in        *Input
	conns     []*Conn
	conn      *Conn // the one that the application uses
	handles   map[uint8]*channel.Channel
	datagrams int // that the end has sent
	pulling   *Conn
	requests  []*rigRequest
	secret    []byte // of its last encapsulation

	// The peer.
	params     wire.Params
	extensions wire.Extensions
	welcomed   bool                 // it may have sent a welcome
	exchanges  []*transport.Session // those of its sessions that carry a key exchange
	addr       netip.AddrPort
	sessions   []*transport.Session // oldest first
	session    *transport.Session   // the one that it sends with
	highest    uint64               // one more than the highest counter it has used
	heard      uint64               // and than the highest that it has seen
	seqs       [256]struct{ sent, heard uint32 }
	offsets    [256]struct{ sent, heard uint64 }
	frameID    uint32
}

// What runs share. A fuzz worker does one at a time.
var (
	rigOutput Output
	rigPacket = make([]byte, 1<<17)
	rigKey    = sync.OnceValue(func() crypto.PrivateKey {
		key, _ := crypto.GenerateKey(rand.NewChaCha8([32]byte{1})) // the reader cannot fail
		return key
	})
)

const (
	rigMemory = 1 << 20
	// rigSlack is what may be held beyond the buffers: the channels' state, and the unused ends of pages.
	rigSlack = 512 << 10
)

func (*rig) Run(time.Duration)               {}
func (r *rig) Adopt(*Conn) Runner            { return r }
func (*rig) InitQueued()                     {}
func (*rig) Arrived()                        {}
func (*rig) SweepAt(time.Duration)           {}
func (*rig) Reply([]byte, transport.Address) {}
func (*rig) Dropped(Drop)                    {}

// newRig returns an open connection.
func newRig(t *testing.T, server, extended bool, options byte) *rig {
	r := newIdleRig(t, server, extended, options)
	r.handshake(wire.Attach{Generation: 1, Persistent: options&1 != 0})
	if r.conn == nil || r.conn.state != open {
		t.Fatal("the connection did not open")
	}
	return r
}

// newIdleRig returns an end that has no session yet. Each bit of options picks a setting.
func newIdleRig(t *testing.T, server, extended bool, options byte) *rig {
	pick := func(bit, off, on int) int { return [2]int{off, on}[options>>bit&1] }
	r := &rig{t: t, now: time.Hour, extended: extended, addr: netip.MustParseAddrPort("192.0.2.1:1"), cfg: Settings{
		Key: rigKey(), V1Only: !extended, Persistent: !server && options&1 != 0,
		PacketSize: pick(1, transport.DefaultMaxPacketSize, MinPacketSize), RateLimit: int64(pick(2, 0, 20_000)),
		Limits:      channel.Limits{Buffer: MinBuffer, MaxEventSize: pick(3, 0, 3000), MaxCredit: pick(4, 0, MinCredit)}.WithDefaults(),
		Timers:      transport.TimerConfig{KeepaliveInterval: 3 * time.Second, SessionTimeout: 30 * time.Second, RekeyAfterTime: 20 * time.Second},
		DialTimeout: 10 * time.Second, ResumePeriod: time.Minute, MaxIncompleteFrames: pick(5, 0, 2),
	}}
	r.params = wire.Params{Buffer: uint32(pick(6, 0, MinBuffer)), FirstCredit: uint32(pick(7, 0, 1))}
	r.params.TimeoutMillis = 30_000
	r.endpoint = NewEndpoint(rand.NewChaCha8([32]byte{}), func() time.Time { return time.Unix(1<<30, 0).Add(r.now) })
	r.in = r.endpoint.NewInput()
	if server {
		var err error
		limits := ServerLimits{Memory: rigMemory, Conns: 4, Unconfirmed: 4, AcceptQueue: 4, RememberedInits: 16, HandshakesPerSource: 1}
		if r.server, err = r.endpoint.Listen(&r.cfg, limits, r, r); err != nil {
			t.Fatal(err)
		}
	} else {
		r.conn = r.endpoint.Dial(r.now, &r.cfg, rigKey().Public(), []netip.AddrPort{r.addr}, r)
		r.conns = append(r.conns, r.conn)
	}
	return r
}

// handshake gives both sides a new session, as if they had just agreed on it.
func (r *rig) handshake(attach wire.Attach) {
	keys := handshake.Result{RemoteIndex: uint32(len(r.sessions))}
	r.endpoint.read(keys.SendKey[:])
	r.endpoint.read(keys.RecvKey[:])
	var index uint32
	switch c := r.conn; {
	case r.server != nil:
		index = r.admit(&keys)
	case c.client.dialer == nil || c.clientExchange() != nil:
		return // a client takes no response that it has not asked for
	default:
		index = r.respond(c, &keys)
	}
	r.session = r.addSession(index, &keys)
	if r.terms().postQuantum() {
		r.exchanges = append(r.exchanges, r.session)
	}
	if r.settle(); r.server != nil && r.extended {
		r.sendAttach(attach, r.extensions)
		r.settle()
	}
}

// addSession makes the peer's side of a session, from the end's index and keys.
func (r *rig) addSession(index uint32, keys *handshake.Result) *transport.Session {
	session := transport.NewSession(transport.Config{
		SendKey: keys.RecvKey, RecvKey: keys.SendKey, LocalIndex: keys.RemoteIndex, RemoteIndex: index, AuthenticateHeader: r.extended, Cipher: r.cipher,
	})
	session.SkipTo(r.highest)
	r.sessions = append(r.sessions, session)
	return session
}

func (r *rig) sendAttach(attach wire.Attach, extensions wire.Extensions) {
	attach.Params = r.params
	r.send(wire.TypeData, (&wire.Item{Kind: wire.ItemAttach, Data: extensions.Append(attach.Append(nil))}).Append([]byte{0}))
}

func (r *rig) terms() *terms {
	t := plainTerms
	if r.extended {
		t = extendedTerms
		t.params = r.params
		t.extensions = r.extensions
	}
	t.cipher = r.cipher
	return &t
}

// admit does what follows the Diffie-Hellman in Init.Answer.
func (r *rig) admit(keys *handshake.Result) (index uint32) {
	s := r.server
	c := s.newConn(r.now, rigKey().Public(), transport.Address{Remote: r.addr}, r.terms())
	index = r.endpoint.register(c)
	packet := make([]byte, wire.ResponseSize)
	packet[0] = byte(wire.TypeResponse)
	s.addSession(r.now, c, &response{packet: packet, index: index}, keys, r.terms())
	s.publish(r.now, c, r.terms())
	s.trimUnconfirmed(r.now)
	r.conns = append(r.conns, c)
	return index
}

// send delivers an authentic packet, if its type can hold this plaintext.
func (r *rig) send(typ wire.Type, plaintext []byte) {
	if len(plaintext) > MaxPacketSize-overhead {
		return
	}
	packet, err := r.session.Seal(rigPacket, typ, copy(rigPacket[wire.HeaderSize:], plaintext))
	if err != nil {
		return
	}
	r.highest = max(r.highest, r.session.Counter())
	if _, replies := r.in.Receive(r.now, []batchio.Message{{Data: packet, Addr: r.addr}}); len(replies) > 0 {
		r.t.Fatal("a sealed packet drew a reply from outside its connection")
	}
	r.checkMemory()
}

// settle lets the end act until it has nothing to do now, and returns its next deadline.
func (r *rig) settle() time.Duration {
	next := Never
	for _, c := range r.conns {
		for round, more := 0, !c.Finished(); more; round++ {
			if round == 100 {
				r.t.Fatalf("spinning in state %d, with a deadline %v from now", c.state, c.Deadline()-r.now)
			}
			rigOutput.Reset()
			more = r.pull(c) || c.Deadline() <= r.now
			for _, m := range rigOutput.Messages() {
				for packet := range m.Datagrams() {
					r.hear(packet)
				}
			}
		}
		next = min(next, c.Deadline())
	}
	if r.server != nil {
		r.server.ReviewMemory(func() time.Duration { return r.now })
		if c := r.server.Accept(); c != nil {
			r.conn, r.handles = c, nil
		}
	}
	r.checkMemory()
	return next
}

// wait lets d pass, waking the end at each of its deadlines.
func (r *rig) wait(d time.Duration) {
	until, wakes, idle := r.now+d, 0, 0
	for next := r.settle(); r.now < until; wakes++ {
		before := r.datagrams
		r.now = min(next, until)
		if next = r.settle(); r.datagrams == before {
			idle++
		}
		// Four connections that the rate limit holds to 100 packets a second wake 12,000 times before they time out.
		if wakes > 20_000 || idle > 2000 {
			r.t.Fatalf("woken %d times within %v, and %d of them sent nothing", wakes, d, idle)
		}
	}
}

// hear checks a datagram of the end, and notes what the peer could acknowledge.
func (r *rig) hear(packet []byte) {
	r.datagrams++
	typ, err := wire.Classify(packet)
	if err != nil || len(packet) > r.cfg.PacketSize {
		r.t.Fatalf("sent %d bytes of %v: %v", len(packet), typ, err)
	}
	if typ < wire.TypeData {
		return
	}
	session, p := r.open(packet)
	if session == nil || !p.Newest {
		r.t.Fatalf("sent a %v that is out of order or does not open", typ)
	}
	if slices.Contains(r.exchanges, session) {
		r.checkExchangePacket(typ, p.Plaintext)
	}
	switch r.heard = p.Counter + 1; {
	case typ == wire.TypeFragment:
		_, _, err = wire.ParseFragment(p.Plaintext)
	case typ == wire.TypeData && r.extended:
		err = r.hearItems(p.Plaintext)
	case typ == wire.TypeData:
		var f wire.Frame
		f, err = wire.ParseFrame(p.Plaintext)
		r.seqs[f.Channel].heard = max(r.seqs[f.Channel].heard, f.Seq)
	}
	if err != nil {
		r.t.Fatalf("sent a malformed %v: %v: %x", typ, err, p.Plaintext)
	}
}

// open returns the session that opens a packet, or nil. A script may give two the same index.
func (r *rig) open(packet []byte) (*transport.Session, transport.Packet) {
	h, _ := wire.ParseHeader(packet)
	for _, session := range r.sessions {
		if session.LocalIndex() != h.Receiver {
			continue
		}
		if p, err := session.Open(bytes.Clone(packet)); err == nil {
			return session, p
		}
	}
	return nil, transport.Packet{}
}

func (r *rig) hearItems(frame []byte) error {
	items, err := wire.ParseItems(nil, frame)
	for _, it := range items {
		switch it.Kind {
		case wire.ItemPiece:
			r.offsets[it.Channel].heard = max(r.offsets[it.Channel].heard, it.Value+uint64(len(it.Data)))
		case wire.ItemAck:
			for _, end := range it.AckRanges() {
				if end > r.highest {
					r.t.Fatalf("acknowledged packet %d, which was never sent", end-1)
				}
			}
		}
	}
	return err
}

func (r *rig) checkMemory() {
	for _, c := range r.conns {
		// One buffer each for sending, receiving and reassembly.
		if held := c.held(); held < 0 || held > 3*r.cfg.Limits.Buffer+rigSlack || c.Channels.Memory().Spare() > r.cfg.Limits.Buffer {
			r.t.Fatalf("holds %d bytes with %d to spare, and its buffer is %d", held, c.Channels.Memory().Spare(), r.cfg.Limits.Buffer)
		}
	}
	if r.server != nil {
		if held := r.server.Stats().Held; held < 0 || held > rigMemory*3/2 {
			r.t.Fatalf("the server holds %d bytes", held)
		}
	}
}

// finish closes all connections, and checks that nothing is left of them.
func (r *rig) finish() {
	for _, c := range r.conns {
		c.Close(r.now, Reason{}, true)
	}
	r.wait(closeRounds * closeWait)
	if r.server != nil {
		r.server.Sweep(r.now + answerWait)
	}
	for _, c := range r.conns {
		if c.Discard(r.now); !c.Finished() || c.Deadline() != Never {
			r.t.Fatalf("still in state %d after a close", c.state)
		}
		if text := c.Err().Error(); strings.ContainsFunc(text, unicode.IsControl) {
			r.t.Fatalf("an error holds a control character: %q", text)
		}
		if c.Channels.Memory().Spare() != r.cfg.Limits.Buffer || c.fragments.held() != 0 {
			r.t.Fatalf("still holds %d bytes of input and %d of fragments", r.cfg.Limits.Buffer-c.Channels.Memory().Spare(), c.fragments.held())
		}
	}
	if held, idle := heldWithAllChannels(&r.conn.Channels), idleSetSize(); held != idle {
		r.t.Fatalf("the channels still hold %d bytes", held-idle)
	}
	if n := r.endpoint.conns.Len(); n > 0 {
		r.t.Fatalf("%d sessions are still routed", n)
	}
	if s := r.server; s != nil {
		if stats := s.Stats(); stats != (ServerStats{}) || slices.Max([]int{s.members.Len(), len(s.names), len(s.connsOf)}) > 0 || !s.memory.Unused() {
			r.t.Fatalf("the server has %+v, %d members and %d names", stats, s.members.Len(), len(s.names))
		}
	}
}

// heldWithAllChannels makes the state of channels, which is never freed, the same in every Set.
func heldWithAllChannels(m *channel.Set) int {
	for id := range 256 {
		m.Channel(uint8(id))
	}
	return m.Stats().Held
}

var idleSetSize = sync.OnceValue(func() int {
	var m channel.Set
	m.Init(channel.SetConfig{})
	return heldWithAllChannels(&m)
})
