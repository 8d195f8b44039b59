package live

import (
	"crypto/rand"
	"encoding/binary"
	"time"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wire"
)

// An extFeature is a bit of the parameter "features".
type extFeature struct {
	bit  uint32
	name string
}

var (
	extFeatureECN        = extFeature{1, "ECN"}
	extFeatureStreams    = extFeature{2, "streams"}
	extFeatureNumbered   = extFeature{4, "numbered events"}
	extFeatureRepair     = extFeature{8, "repair"}
	extFeatureBlockLimit = extFeature{64, "the limit in blocks"}
	extFeatureExchange   = extFeature{16, "the post-quantum exchange"}
	extFeatureAdmission  = extFeature{32, "admission"}
)

// extRetry is the pause before a packet that a check cannot do without is sent again.
const extRetry = 500 * time.Millisecond

// newConn returns a connection that has no session yet.
func (x *extRun) newConn() *extConn {
	c := &extConn{run: x, key: x.cfg.Key, port: x.newPort(), channels: map[uint8]*extBytes{}}
	if c.key.IsZero() {
		c.key = must(crypto.GenerateKey(nil))
	}
	c.ports = []*port{c.port}
	c.reliable = firstReliable
	c.ours.Generation = 1
	must(rand.Read(c.ours.Name[:]))
	x.conns = append(x.conns, c)
	return c
}

// open returns an attached connection that uses these features.
func (x *extRun) open(features ...extFeature) *extConn {
	return x.openWith(wire.Params{}, features...)
}

// openWith is open with parameters of our own.
func (x *extRun) openWith(params wire.Params, features ...extFeature) *extConn {
	if x.remoteClient != nil {
		return x.share(params, features...)
	}
	c := x.newConn()
	c.ours.Params = params
	c.handshake(0)
	c.use(features...)
	c.attach()
	return c
}

func extNewIndex() uint32 {
	var b [4]byte
	must(rand.Read(b[:]))
	return binary.LittleEndian.Uint32(b[:])
}

// offer sends marked inits until one is answered.
func (c *extConn) offer(flags int) *attempt {
	x := c.run
	limit := replyTimeout
	if !x.hasPeer {
		limit = x.cfg.Timeout
	}
	for end := time.Now().Add(limit); ; {
		start := time.Now()
		a := &attempt{harness: x.harness, index: extNewIndex(), port: c.port}
		clock := crypto.NewTimestamp(start.Truncate(time.Second).Add(time.Duration(flags)))
		a.Initiator = must(handshake.NewInitiator(handshake.InitiatorConfig{Key: c.key, Peer: x.serverKey, Index: a.index, Timestamp: clock, Mark: true}))
		if answer, ok := x.exchange(c.port, a.Init()); ok {
			x.hasPeer = true
			a.response = answer
			c.rtt = time.Since(start)
			return a
		}
		need(time.Now().Before(end), "no answer in %v to an init that offers the profile", limit)
	}
}

// handshake makes a new session the current one. Nothing else may be on its way to c.port.
func (c *extConn) handshake(flags int) {
	a := c.offer(flags)
	keys, err := a.ConsumeResponse(a.response)
	need(err == nil, "the response is refused: %v", err)
	if len(keys.Payload) == 0 {
		need(c.current == nil, "a later handshake is answered in plain v1")
		c.run.newSession(c.port, a.index, keys) // so that the end of the check disconnects it
		skip("the peer does not offer the extended profile")
	}
	c.theirs, err = wire.ParseParams(keys.Payload)
	need(err == nil, "the response's parameters are malformed")
	c.theirExtensions, err = wire.ParseExtensions(keys.Payload)
	need(err == nil, "the response's parameters are malformed")
	need(c.theirs.Cipher == 0 || c.theirs.Cipher == 1 && flags&wire.OfferAES != 0, "the response states cipher %d, which was not offered", c.theirs.Cipher)
	c.result = keys
	c.startSession(a.index, keys)
}

func (c *extConn) startSession(index uint32, keys handshake.Result) {
	cfg := transport.Config{SendKey: keys.SendKey, RecvKey: keys.RecvKey, LocalIndex: index, RemoteIndex: keys.RemoteIndex, AuthenticateHeader: true}
	if c.theirs.Cipher == 1 {
		cfg.Cipher = crypto.AES256GCM
	}
	next := c.run.sessionFor(cfg)
	if c.current != nil {
		next.SkipTo(c.current.Counter())
	}
	c.current = next
	c.sessions = append(c.sessions, next)
}

// use states features in our attach, and skips the check unless the peer offers them all.
func (c *extConn) use(features ...extFeature) {
	for _, f := range features {
		c.needOffer(f)
		c.ourExtensions.Features |= f.bit
	}
}

func (c *extConn) needOffer(f extFeature) {
	if c.theirExtensions.Features&f.bit == 0 {
		skip("the peer does not offer %s", f.name)
	}
}

// attachItem returns our attach, with further encoded parameters at its end.
func (c *extConn) attachItem(more ...byte) []byte {
	return extItem(wire.Item{Kind: wire.ItemAttach, Data: append(c.ourExtensions.Append(c.ours.Append(nil)), more...)})
}

// attach binds the current session to the connection, and waits until the peer acknowledges that.
func (c *extConn) attach(more ...byte) {
	first := c.current.Counter()
	acknowledged := func() bool { return c.ackedFrom(first) }
	c.repeat(func() { c.send(0, c.attachItem(more...)) }, func() bool { return acknowledged() || c.closed != nil })
	c.skipIfRefused()
	c.need(acknowledged(), "the attach is not acknowledged")
}

func (c *extConn) skipIfRefused() {
	if c.closed != nil && c.closed.Cause == wire.CauseRefused {
		skip("the peer does not admit a client whose hello is empty")
	}
}

// repeat calls send until done, or until it is time to give up.
func (c *extConn) repeat(send func(), done func() bool) {
	for range replyTimeout / extRetry {
		send()
		if c.await(extRetry, done) {
			return
		}
	}
}

// move makes a new port the one that we send from.
func (c *extConn) move() {
	c.port = c.run.newPort()
	c.ports = append(c.ports, c.port)
}

// nextSession handshakes again from a new port, for a later attach to the same connection.
func (c *extConn) nextSession(generation uint64) {
	c.move()
	c.handshake(0)
	c.ours.Generation = generation
	c.ours.Known = true
}
