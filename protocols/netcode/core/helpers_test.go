package core

import (
	"cmp"
	"crypto/rand"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/crypto"
)

const (
	testProtocol = 42
	epoch        = 1_000_000 // the Unix second at which timer time is zero
	tick         = sendInterval
)

var (
	testKey       = crypto.Key{1}
	first, second = netip.MustParseAddrPort("192.0.2.1:1"), netip.MustParseAddrPort("[2001:db8::2]:2")
	mappedFirst   = netip.MustParseAddrPort("[::ffff:192.0.2.1]:1")
)

// newToken returns a token for the server at first, with a lifetime of 30 seconds
// and a timeout of 5, unless edits say otherwise.
func newToken(t testing.TB, id uint64, edits ...func(*Token)) *Token {
	token := &Token{ProtocolID: testProtocol, Created: epoch, Expires: epoch + 30}
	token.TimeoutSeconds, token.Addresses = 5, []netip.AddrPort{first}
	for _, secret := range [][]byte{token.Nonce[:], token.ClientToServer[:], token.ServerToClient[:]} {
		_, _ = rand.Read(secret)
	}
	for _, edit := range edits {
		edit(token)
	}
	require.NoError(t, token.Seal(testKey, &PrivateToken{id, token.Terms, [UserDataSize]byte{byte(id)}}))
	return token
}

func listing(servers ...netip.AddrPort) func(*Token) { return func(t *Token) { t.Addresses = servers } }
func timeout(seconds int32) func(*Token)             { return func(t *Token) { t.TimeoutSeconds = seconds } }
func expiry(unix uint64) func(*Token)                { return func(t *Token) { t.Expires = unix } }

// A bench holds a core, its clock, and what it has sent to each address.
type bench struct {
	testing.TB
	core drive.Core
	now  time.Duration
	sent map[netip.AddrPort][][]byte
}

var scratch batchio.Batch

func (b *bench) pull() {
	if b.sent == nil {
		b.sent = map[netip.AddrPort][][]byte{}
	}
	for more := true; more; scratch.Reset() {
		more = b.core.Pull(b.now, &scratch)
		for _, m := range scratch.Messages() {
			for datagram := range m.Datagrams() {
				b.sent[m.Addr] = append(b.sent[m.Addr], slices.Clone(datagram))
			}
		}
	}
}

// wait lets d pass, and wakes the core only at the deadlines that it names.
func (b *bench) wait(d time.Duration) {
	end := b.now + d
	for b.pull(); b.core.Deadline() <= end; b.pull() {
		require.Greater(b, b.core.Deadline(), b.now, "the core would spin")
		b.now = b.core.Deadline()
	}
	b.now = end
}

// take returns the packets sent to addr since the last call. Requests are left sealed.
func (b *bench) take(addr netip.AddrPort, codec *Codec) (packets []Packet) {
	b.pull()
	for _, datagram := range b.sent[addr] {
		p, err := Packet{Body: datagram}, error(nil)
		if datagram[0] != 0 {
			p, err = codec.Open(datagram)
		}
		require.NoError(b, err)
		packets = append(packets, p)
	}
	delete(b.sent, addr)
	return packets
}

func types(packets []Packet) (all []PacketType) {
	for _, p := range packets {
		all = append(all, p.Type)
	}
	return all
}

func times(n int, t PacketType) []PacketType { return slices.Repeat([]PacketType{t}, n) }

// A serverBench tests a server with scripted callers.
type serverBench struct {
	bench
	*Server
	lastPort uint16
}

func newServerBench(t testing.TB, cfg ServerConfig) *serverBench {
	cfg.Key, cfg.ProtocolID = testKey, testProtocol
	if cfg.Addresses == nil {
		cfg.Addresses = []netip.AddrPort{first}
	}
	server, err := NewServer(cfg)
	require.NoError(t, err)
	return &serverBench{bench: bench{TB: t, core: server}, Server: server}
}

func (b *serverBench) deliver(from netip.AddrPort, datagram []byte) error {
	return b.Receive(b.now, time.Unix(epoch, 0).Add(b.now), &batchio.Message{Data: slices.Clone(datagram), Addr: from})
}

func (b *serverBench) events() (all []Event) {
	for ev, err := b.Recv(nil); err == nil; ev, err = b.Recv(nil) {
		all = append(all, ev)
	}
	return all
}

type caller struct {
	b        *serverBench
	addr     netip.AddrPort
	token    *Token
	codec    *Codec
	sequence uint64
}

// holder returns a caller at a new address.
func (b *serverBench) holder(token *Token) *caller {
	b.lastPort++
	addr := netip.AddrPortFrom(netip.MustParseAddr("198.51.100.1"), b.lastPort)
	return &caller{b: b, addr: addr, token: token, codec: NewClientCodec(testProtocol, &token.Terms)}
}

func (b *serverBench) caller(id uint64, edits ...func(*Token)) *caller {
	return b.holder(newToken(b.TB, id, edits...))
}

func (c *caller) request() error    { return c.b.deliver(c.addr, c.token.AppendRequest(nil)) }
func (c *caller) replies() []Packet { return c.b.take(c.addr, c.codec) }

func (c *caller) seal(t PacketType, body []byte) []byte {
	c.sequence++
	return c.codec.Seal(nil, Packet{t, c.sequence - 1, body})
}

func (c *caller) send(t PacketType, body []byte) error { return c.b.deliver(c.addr, c.seal(t, body)) }

// answer returns the one reply that a packet has had, which must be of type t.
func (c *caller) answer(ignored error, t PacketType) Packet {
	c.b.Helper()
	replies := c.replies()
	require.NoError(c.b, ignored)
	require.Equal(c.b, times(1, t), types(replies))
	return replies[0]
}

// refused checks that a packet was ignored for the given reason, and in silence.
func (c *caller) refused(ignored, why error) {
	c.b.Helper()
	require.ErrorIs(c.b, ignored, why)
	require.Empty(c.b, c.replies())
}

func (c *caller) challenge() []byte { return c.answer(c.request(), TypeChallenge).Body }

func (c *caller) connect() *Peer {
	c.answer(c.send(TypeResponse, c.challenge()), TypeKeepAlive)
	events := c.b.events()
	last := events[len(events)-1]
	require.Equal(c.b, Connected, last.Kind)
	return last.Peer
}

// A clientBench tests a client with scripted servers.
type clientBench struct {
	bench
	*Client
	codec    *Codec
	sequence uint64
}

func newClientBench(t testing.TB, edits ...func(*Token)) *clientBench {
	token := newToken(t, 1, edits...)
	b, err := token.MarshalBinary()
	require.NoError(t, err)
	client := NewClient(0, b)
	return &clientBench{bench: bench{TB: t, core: client}, Client: client, codec: NewServerCodec(testProtocol, &token.Terms)}
}

var bodies = map[PacketType][]byte{
	TypeChallenge: slices.Repeat([]byte{7}, 8+challengeSize),
	TypeResponse:  make([]byte, 8+challengeSize),
	TypeKeepAlive: {3, 0, 0, 0, 9, 0, 0, 0},
	TypePayload:   []byte("payload"),
}

// hear has the present server, or from if that is valid, send a packet of each type.
func (b *clientBench) hear(from netip.AddrPort, packets ...PacketType) {
	for _, t := range packets {
		b.pull()
		datagram := b.codec.Seal(nil, Packet{t, b.sequence, bodies[t]})
		b.Receive(b.now, &batchio.Message{Data: datagram, Addr: cmp.Or(from, b.ServerAddr())})
		b.sequence++
	}
}

var present netip.AddrPort
