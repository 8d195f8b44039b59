package core

import (
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wire"
)

// Output collects the datagrams that [Conn.Pull] writes.
type Output struct{ batchio.Batch }

const (
	// TrainSize is one GSO send. It bounds the data of a Pull, and so the time that the
	// lock is held, and leaves room in the Output for acknowledgements.
	TrainSize = reliability.MaxBatch
	// smallestPacket is the least budget in which a useful packet fits.
	smallestPacket = 3 * overhead
)

// Counts are a connection's own counters.
type Counts struct {
	PacketsSent, BytesSent         uint64
	PacketsReceived, BytesReceived uint64
	Rekeys, Moves                  uint32
}

// A link is the keys and the address of a connection. As the engine's
// [reliability.Sink], it seals packets and adds them to the Output of the present Pull.
type link struct {
	keys  transport.Keyring
	route transport.Route
	out   *Output // during a Pull

	counts Counts
	faults *faults // made on first use

	packetSize    uint16
	packetCeiling uint16 // the size to which packets may grow
	minPacket     uint8  // the least budget with which a packet is begun
	reserve       uint8  // bytes of the budget that packets leave unused
	cipher        crypto.Cipher
	sendFailed    bool // the socket refused some of the last batch
	sent          sentKinds
}

// faults is what has gone wrong on a link, and the state of its search for a packet size.
type faults struct {
	drops   [connCounters]uint64
	sendErr error       // the socket's last, until it sends again and the peer is heard
	past    *pastResets // made on first use
	prober  *sizeProber
}

// pastResets is what a persistent client keeps of the connections that it has left behind.
type pastResets struct {
	cause                  error // of the last
	packetsLost, bytesLost uint64
}

// sentKinds says what has left since it was last cleared.
type sentKinds struct{ anything, data, ackEliciting bool }

func (l *link) init(e *Endpoint, cfg *Settings) {
	l.packetSize = uint16(cfg.PacketSize)
	l.minPacket = smallestPacket
	l.keys.Init(transport.KeyringConfig{
		RekeyAfterTime: cfg.Timers.RekeyAfterTime, ExpireAfterTime: cfg.Timers.SessionTimeout, Dropped: e.unregister,
	})
}

// install makes the keys of a finished handshake the ones that send.
func (l *link) install(now time.Duration, cfg *Settings, index uint32, r *handshake.Result, t *terms) {
	l.cipher = t.cipher
	l.keys.Install(now, newSession(cfg, index, r, t))
}

// newSession makes every session of this package, so that the key log misses none.
func newSession(cfg *Settings, index uint32, r *handshake.Result, t *terms) *transport.Session {
	session := transport.Config{
		SendKey: r.SendKey, RecvKey: r.RecvKey, Cipher: t.cipher, CountBlocks: t.countsBlocks(),
		LocalIndex: index, RemoteIndex: r.RemoteIndex, AuthenticateHeader: t.authenticateHeader,
	}
	if cfg.KeyLog != nil {
		logKeys(cfg.KeyLog, &session)
	}
	return transport.NewSession(session)
}

// canSend reports whether the keys and the amplification limit allow a packet.
func (l *link) canSend() bool {
	_, _, err := l.keys.Header()
	return err == nil && l.route.Budget() >= int(l.minPacket) && !l.keys.Current().Exhausted()
}

// Begin implements [reliability.Sink].
func (l *link) Begin(size int) (number uint64, plaintext []byte) {
	if !l.canSend() {
		return 0, nil
	}
	size = max(overhead, min(size, l.route.Budget()-int(l.reserve)))
	packet := l.out.Next(size)
	if packet == nil {
		return 0, nil
	}
	return l.keys.Current().Counter(), packet[wire.HeaderSize : size-wire.TagSize]
}

// Commit implements [reliability.Sink].
func (l *link) Commit(n int, o reliability.SendOptions) (wireSize int) {
	typ := wire.Type(o.Type)
	if typ == 0 {
		typ = wire.TypeData
	}
	packet, err := l.keys.Current().Seal(l.out.Next(n+overhead), typ, n)
	if err != nil {
		return 0 // Begin has seen that the keys are not used up
	}
	// Virtual links and routers pass or drop a GSO train as a whole. A ping has to meet a fate
	// of its own, or it says nothing about the size that the path carries.
	if o.AckEliciting && !o.Data {
		l.out.EndTrain()
	}
	to := l.route.Address()
	ecn := batchio.NotECT
	if o.Marked {
		ecn = batchio.ECT0
	}
	l.out.AddMarked(len(packet), to.Remote, to.Local, ecn)
	l.route.Sent(len(packet))
	l.counts.PacketsSent++
	l.counts.BytesSent += uint64(len(packet))
	l.sent.anything = true
	l.sent.data = l.sent.data || o.Data
	l.sent.ackEliciting = l.sent.ackEliciting || o.AckEliciting
	return len(packet)
}

// room returns the space for the plaintext of a full packet, or nil.
func (l *link) room() []byte {
	_, plaintext := l.Begin(int(l.packetSize))
	return plaintext
}

// sendEmpty sends a Keepalive or a Disconnect, and reports whether it could.
func (l *link) sendEmpty(typ wire.Type) bool {
	return l.room() != nil && l.Commit(0, reliability.SendOptions{Type: uint8(typ)}) > 0
}

// seal returns a Data packet that holds one item, for [link.sendRaw], or nil.
func (l *link) seal(it *wire.Item) []byte {
	if _, _, err := l.keys.Header(); err != nil {
		return nil
	}
	packet, _ := l.keys.Current().AppendSealed(nil, wire.TypeData, it.Append([]byte{0})) // nil on an error
	return packet
}

// sendRaw sends a finished datagram, outside the route and its limit.
func (l *link) sendRaw(packet []byte, to transport.Address) {
	if space := l.out.Next(len(packet)); len(space) > 0 {
		l.out.Add(copy(space, packet), to.Remote, to.Local)
	}
}

func (l *link) wrote(err error) {
	l.sendFailed = err != nil
	if l.sendFailed {
		l.needFaults().sendErr = err
	}
}

func (l *link) needPast() *pastResets {
	f := l.needFaults()
	if f.past == nil {
		f.past = new(pastResets)
	}
	return f.past
}

func (l *link) needFaults() *faults {
	if l.faults == nil {
		l.faults = new(faults)
	}
	return l.faults
}
