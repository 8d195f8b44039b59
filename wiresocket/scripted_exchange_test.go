package wiresocket_test

import (
	"crypto/mlkem"
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket"
)

// Values of the parameter "features", and the sizes of the two key shares, from the specification.
const (
	exchangeFeature  = 16
	admissionFeature = 32
	clientShareSize  = 4 + 1184
	serverShareSize  = 4 + 1088
)

// answerWait is long enough for an answer on a stranger's link, and for a server to be willing to repeat one.
const answerWait = 200 * time.Millisecond

// A scriptedSession is either end of a session of the extended profile.
type scriptedSession struct {
	*stranger
	peer    netip.AddrPort
	keys    handshake.Result
	session *transport.Session
}

func (s *stranger) sessionWith(peer netip.AddrPort, index uint32, keys handshake.Result) *scriptedSession {
	return &scriptedSession{stranger: s, peer: peer, keys: keys, session: transport.NewSession(transport.Config{
		SendKey: keys.SendKey, RecvKey: keys.RecvKey, LocalIndex: index, RemoteIndex: keys.RemoteIndex, AuthenticateHeader: true,
	})}
}

func (s *stranger) sendTo(addr netip.AddrPort, b []byte) {
	require.NoError(s.pair.t, s.socket.WriteBatch([]batchio.Message{{Data: b, Addr: addr}}))
}

// collect waits for answers, and returns them.
func (s *stranger) collect() [][]byte {
	time.Sleep(answerWait)
	return s.received()
}

// from returns the same session at another address.
func (s *scriptedSession) from(other *stranger) *scriptedSession {
	moved := *s
	moved.stranger = other
	return &moved
}

// say sends one packet, and returns it.
func (s *scriptedSession) say(items ...wire.Item) []byte {
	frame := []byte{0}
	for _, it := range items {
		frame = it.Append(frame)
	}
	packet, err := s.session.AppendSealed(nil, wire.TypeData, frame)
	require.NoError(s.pair.t, err)
	s.sendTo(s.peer, packet)
	return packet
}

// sayEach sends a packet for each item.
func (s *scriptedSession) sayEach(items []wire.Item) {
	for _, it := range items {
		s.say(it)
	}
}

// itemsOf requires that all the datagrams belong to this session, and returns their items.
func (s *scriptedSession) itemsOf(datagrams [][]byte) (items []wire.Item) {
	s.pair.t.Helper()
	for _, b := range datagrams {
		p, err := s.session.Open(b)
		require.NoError(s.pair.t, err)
		if p.Type == wire.TypeKeepalive {
			continue
		}
		more, err := wire.ParseItems(nil, p.Plaintext)
		require.NoError(s.pair.t, err)
		items = append(items, more...)
	}
	return items
}

func (s *scriptedSession) hear() []wire.Item { return s.itemsOf(s.collect()) }

// addressedTo returns the datagrams that have this session's index.
func (s *scriptedSession) addressedTo(datagrams [][]byte) [][]byte {
	return slices.DeleteFunc(slices.Clone(datagrams), func(b []byte) bool {
		return binary.LittleEndian.Uint32(b[4:]) != s.session.LocalIndex()
	})
}

// second returns the session that follows the exchange, by the specification's formula.
func (s *scriptedSession) second(client bool, secret, clientShare, serverShare []byte) *scriptedSession {
	sized := func(b []byte) []byte { return append(binary.LittleEndian.AppendUint32(nil, uint32(len(b))), b...) }
	hash := crypto.Hash([]byte("wiresocket additional exchange"), s.keys.Hash[:], sized(clientShare), sized(serverShare))
	var keys handshake.Result
	ours, theirs := clientShare, serverShare
	if client {
		keys.SendKey, keys.RecvKey = crypto.KDF2(hash, slices.Concat(s.keys.SendKey[:], s.keys.RecvKey[:], secret))
	} else {
		keys.RecvKey, keys.SendKey = crypto.KDF2(hash, slices.Concat(s.keys.RecvKey[:], s.keys.SendKey[:], secret))
		ours, theirs = theirs, ours
	}
	keys.RemoteIndex = binary.LittleEndian.Uint32(theirs)
	return s.sessionWith(s.peer, binary.LittleEndian.Uint32(ours), keys)
}

// partsOf cuts a key share or a hello into items.
func partsOf(kind wire.ItemKind, message []byte) (items []wire.Item) {
	const partSize = 400
	for offset := 0; offset < len(message); offset += partSize {
		data := binary.AppendUvarint(binary.AppendUvarint(nil, uint64(len(message))), uint64(offset))
		items = append(items, wire.Item{Kind: kind, Data: append(data, message[offset:min(offset+partSize, len(message))]...)})
	}
	return items
}

// joinParts returns the message that the items of one kind carry, or nil if there are none.
func (s *stranger) joinParts(kind wire.ItemKind, items []wire.Item) (message []byte) {
	for _, it := range items {
		if it.Kind != kind {
			continue
		}
		part, err := wire.ParsePart(it.Data)
		require.NoError(s.pair.t, err)
		if message == nil {
			message = make([]byte, part.Size)
		}
		copy(message[part.Offset:], part.Data)
	}
	return message
}

// kindsOf returns the kinds that occur among the items, in ascending order.
func kindsOf(items []wire.Item) (kinds []wire.ItemKind) {
	for _, it := range items {
		kinds = append(kinds, it.Kind)
	}
	slices.Sort(kinds)
	return slices.Compact(kinds)
}

func textEvent(text string) wire.Item {
	return wire.Item{Kind: wire.ItemEvents, Data: wire.AppendEvent(nil, wire.Event{Type: 1, Payload: []byte(text)})}
}

// attachWithHello is the attach of a client that can send a hello.
func attachWithHello(a wire.Attach) wire.Item {
	return wire.Item{Kind: wire.ItemAttach, Data: (&wire.Extensions{Features: admissionFeature}).Append(a.Append(nil))}
}

// An initOffer describes the init of a scripted client.
type initOffer struct {
	key   wiresocket.PrivateKey // a new one if zero
	psk   wiresocket.PresharedKey
	flags int
	plain bool
}

func (p *pair) initiatorFor(o initOffer, index uint32) *handshake.Initiator {
	if o.key.IsZero() {
		o.key = newKey(p.t)
	}
	initiator, err := handshake.NewInitiator(handshake.InitiatorConfig{
		Key: o.key, Peer: p.listener.PublicKey(), Index: index, Mark: !o.plain, PresharedKey: o.psk,
		Timestamp: crypto.NewTimestamp(time.Now().Truncate(time.Second).Add(time.Duration(o.flags))),
	})
	require.NoError(p.t, err)
	return initiator
}

// offer handshakes as a client, and returns the handshake's own session and the init.
func (s *stranger) offer(o initOffer) (*scriptedSession, []byte) {
	index := rand.Uint32()
	initiator := s.pair.initiatorFor(o, index)
	s.send(initiator.Init())
	answers := s.collect()
	require.Len(s.pair.t, answers, 1)
	keys, err := initiator.ConsumeResponse(answers[0])
	require.NoError(s.pair.t, err)
	return s.sessionWith(s.pair.listener.Addr(), index, keys), initiator.Init()
}

// An exchangingClient has had a response that calls for the post-quantum exchange.
type exchangingClient struct {
	*scriptedSession
	init  []byte
	key   *mlkem.DecapsulationKey768
	share []byte
}

func (s *stranger) offerExchange(o initOffer) *exchangingClient {
	o.flags |= wire.OfferPostQuantum
	session, init := s.offer(o)
	extensions, err := wire.ParseExtensions(session.keys.Payload)
	require.NoError(s.pair.t, err)
	require.NotZero(s.pair.t, extensions.Features&exchangeFeature)
	key, err := mlkem.GenerateKey768()
	require.NoError(s.pair.t, err)
	share := append(binary.LittleEndian.AppendUint32(nil, rand.Uint32()), key.EncapsulationKey().Bytes()...)
	return &exchangingClient{scriptedSession: session, init: init, key: key, share: share}
}

func (c *exchangingClient) parts() []wire.Item { return partsOf(wire.ItemKeyShare, c.share) }

// finish returns the second session, given an answer that must be the server's share and no more.
func (c *exchangingClient) finish(answer []wire.Item) *scriptedSession {
	c.pair.t.Helper()
	require.Equal(c.pair.t, []wire.ItemKind{wire.ItemKeyShare}, kindsOf(answer))
	theirs := c.joinParts(wire.ItemKeyShare, answer)
	require.Len(c.pair.t, theirs, serverShareSize)
	secret, err := c.key.Decapsulate(theirs[4:])
	require.NoError(c.pair.t, err)
	return c.second(true, secret, c.share, theirs)
}

func (c *exchangingClient) exchange() *scriptedSession {
	c.sayEach(c.parts())
	return c.finish(c.hear())
}

// A scriptedServer answers a real client as its test says.
type scriptedServer struct {
	*stranger
	responder *handshake.Responder
	client    netip.AddrPort

	dialled chan struct{} // closed once conn and err are set
	conn    *wiresocket.Conn
	err     error
}

// urlAt returns the listener's URL with another address.
func (p *pair) urlAt(addr netip.AddrPort) string {
	return strings.Replace(p.listener.URL(), p.listener.Addr().String(), addr.String(), 1)
}

// dialScripted starts a dial to a scripted server, which has key, the listener's, and psk.
func (p *pair) dialScripted(key wiresocket.PrivateKey, psk wiresocket.PresharedKey, cfg wiresocket.DialConfig) *scriptedServer {
	responder, err := handshake.NewResponder(handshake.ResponderConfig{Key: key, PresharedKey: psk})
	require.NoError(p.t, err)
	socket, err := p.net.Listen(netip.MustParseAddrPort("192.0.2.77:0"))
	require.NoError(p.t, err)
	s := &scriptedServer{stranger: p.stranger(), responder: responder, client: socket.LocalAddr(), dialled: make(chan struct{})}
	p.net.Connect(s.client, s.socket.LocalAddr(), lan)
	end := wiresocket.NewEndpoint(socket)
	p.t.Cleanup(func() { require.NoError(p.t, end.Close()) })
	go func() {
		defer close(s.dialled)
		s.conn, s.err = end.Dial(p.ctx, p.urlAt(s.socket.LocalAddr()), cfg)
	}()
	return s
}

func isInit(b []byte) bool { return wire.Type(b[0]) == wire.TypeInit }

// nextInit discards what has come before the next init, and returns that.
func (s *scriptedServer) nextInit() []byte {
	for range 100 {
		time.Sleep(5 * time.Millisecond)
		datagrams := s.received()
		if i := slices.IndexFunc(datagrams, isInit); i >= 0 {
			return datagrams[i]
		}
	}
	require.FailNow(s.pair.t, "no init")
	return nil
}

// respond answers the next init with these parameters, or in plain v1 if there are none. It
// sends the response twice.
func (s *scriptedServer) respond(params []byte) *scriptedSession {
	pending, err := s.responder.ConsumeInit(s.nextInit(), time.Now())
	require.NoError(s.pair.t, err)
	index := rand.Uint32()
	response, keys, err := pending.Respond(index, params)
	require.NoError(s.pair.t, err)
	s.sendTo(s.client, response)
	s.sendTo(s.client, response)
	return s.sessionWith(s.client, index, keys)
}

func paramsWith(features uint32) []byte {
	return (&wire.Extensions{Features: features}).Append((&wire.Params{Instance: 1}).Append(nil))
}

// encapsulate returns the parts of a server's share and the second session, given items that
// must be the client's share and no more.
func (s *scriptedSession) encapsulate(items []wire.Item) ([]wire.Item, *scriptedSession) {
	s.pair.t.Helper()
	require.Equal(s.pair.t, []wire.ItemKind{wire.ItemKeyShare}, kindsOf(items))
	theirs := s.joinParts(wire.ItemKeyShare, items)
	require.Len(s.pair.t, theirs, clientShareSize)
	key, err := mlkem.NewEncapsulationKey768(theirs[4:])
	require.NoError(s.pair.t, err)
	secret, ciphertext := key.Encapsulate()
	ours := append(binary.LittleEndian.AppendUint32(nil, rand.Uint32()), ciphertext...)
	return partsOf(wire.ItemKeyShare, ours), s.second(false, secret, theirs, ours)
}
