package core

import (
	"cmp"
	"crypto/mlkem"
	"net/netip"
	"time"

	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wire"
)

// exchangeLife is how long a client waits for the server's share before it handshakes again.
// That is less than the server keeps the session.
const exchangeLife = attachTimeout * 2 / 3

// A clientExchange repeats the client's share until it has the server's.
type clientExchange struct {
	keyExchange
	key   *mlkem.DecapsulationKey768
	addr  netip.AddrPort
	rtt   time.Duration // of the handshake
	proof []byte        // the item that answers the server's challenge

	sendAt, interval time.Duration
	giveUpAt         time.Duration
}

func (c *Conn) clientExchange() *clientExchange {
	if c.client == nil || c.client.dialer == nil {
		return nil
	}
	return c.client.dialer.exchange
}

// beginExchange follows a response that calls for an exchange.
func (d *dialer) beginExchange(now time.Duration, c *Conn, s *heldSession, rtt time.Duration) {
	var seed [mlkem.SeedSize]byte
	c.endpoint.read(seed[:])
	x := &clientExchange{
		keyExchange: newKeyExchange(c.cfg, s.index, &s.result, &s.terms), addr: s.addr, rtt: rtt,
		sendAt: now, interval: max(firstRetry, 2*rtt), giveUpAt: now + exchangeLife,
	}
	x.key, _ = mlkem.NewDecapsulationKey768(seed[:]) // it fails only for another length
	x.packetSize = min(exchangePacketSize, c.cfg.PacketSize, int(min(cmp.Or(s.terms.params.PacketSize, MaxPacketSize), MaxPacketSize)))
	x.setShare(c, x.key.EncapsulationKey().Bytes())
	d.exchange = x
	d.seen = max(d.seen, sawResponse)
}

func (x *clientExchange) receive(c *Conn, in *Input, packet []byte) {
	for _, it := range x.open(c, in, packet) {
		if it.Kind == wire.ItemChallenge {
			x.proof = (&wire.Item{Kind: wire.ItemProof, Value: it.Value}).Append(nil)
			x.sendAt = 0
		}
	}
}

// runExchange finishes the exchange, gives it up, or sends our share if that is due.
func (d *dialer) runExchange(now time.Duration, cl *client) {
	c, x := cl.conn, d.exchange
	switch {
	case x.theirs.whole():
		keys, err := x.finish()
		if err != nil {
			c.Fail(now, err)
			return
		}
		d.exchange = nil
		c.endpoint.unregister(x.session.LocalIndex())
		d.establish(now, cl, &heldSession{x.nextIndex(), keys, x.terms, x.addr}, x.rtt)
	case now >= x.giveUpAt:
		d.cancelExchange(c.endpoint)
		d.next = now
	case now >= x.sendAt:
		x.sendShare(&c.link, transport.Address{Remote: x.addr}, x.proof)
		x.sendAt = now + c.endpoint.jitter(x.interval)
		x.interval = min(x.interval*3/2, max(lastRetry, x.interval))
		d.next = min(x.sendAt, x.giveUpAt)
	}
}

func (x *clientExchange) finish() (handshake.Result, error) {
	secret, err := x.key.Decapsulate(x.theirPublic())
	if err != nil {
		return handshake.Result{}, errBadShare
	}
	return x.nextKeys(true, secret), nil
}

func (d *dialer) cancelExchange(e *Endpoint) {
	if x := d.exchange; x != nil {
		e.unregister(x.session.LocalIndex())
		e.unregister(x.nextIndex())
		d.exchange = nil
	}
}
