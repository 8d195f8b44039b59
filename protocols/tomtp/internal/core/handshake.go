package core

import (
	"bytes"
	"io"
	"slices"
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/protocols/tomtp/codec"
	"github.com/wiresocket-go/stack/transport"
)

const (
	confirmRepeats = 5
	maxAnswers     = 64 // R0s that wait for the socket

	// attemptDelay separates the S0s to a host's addresses (RFC 8305 section 5).
	attemptDelay = 250 * time.Millisecond
)

// s0Waits follow each S0 to one address. After the last, the initiator gives up.
var s0Waits = [...]time.Duration{time.Second, 2 * time.Second, 4 * time.Second, 8 * time.Second, 8 * time.Second}

// handshakeState is what a connection keeps until the peer has sent DATA.
type handshakeState struct {
	packet []byte        // our S0 or R0, sealed once since its nonce is fixed
	sent   int           // how often it has left
	due    time.Duration // when it may leave next

	targets []Route // an initiator's: the addresses that get the S0, in turn

	s0      []byte  // the S0 that a responder compares duplicates with
	answers []Route // one for each copy of it
	early   bool    // it held a segment

	confirmAt time.Duration // an initiator's next DATA, if it hears none
	confirms  int
}

func newSecrets(identity crypto.PrivateKey, rand io.Reader) (s codec.Secrets, err error) {
	s.Identity = identity
	if identity.IsZero() { // a long-term identity makes connections linkable
		s.Identity, err = crypto.GenerateKey(rand)
		if err != nil {
			return s, err
		}
	}
	s.Ephemeral, err = crypto.GenerateKey(rand)
	if err != nil {
		return s, err
	}
	s.Rollover, err = crypto.GenerateKey(rand)
	return s, err
}

// Dial returns an initiator. Either key may be zero. Early data starts stream 0.
func Dial(now time.Duration, cfg Config, rand io.Reader, identity crypto.PrivateKey, responder crypto.PublicKey, to Route, early []byte) (*Conn, error) {
	secrets, err := newSecrets(identity, rand)
	if err != nil {
		return nil, err
	}
	var id codec.ConnID
	if _, err := io.ReadFull(rand, id[:]); err != nil {
		return nil, err
	}
	session, err := codec.Initiate(secrets, responder, id)
	if err != nil {
		return nil, err
	}
	c := newConn(now, cfg, codec.Initiator, session, to)
	c.hello.targets = []Route{to}
	if len(early) > 0 {
		c.newStream(0).queue(early)
	}
	return c, nil
}

// AlsoDial gives an initiator another address to try. It is called before Pull.
func (c *Conn) AlsoDial(to Route) { c.hello.targets = append(c.hello.targets, to) }

// Respond returns the responder for an S0. It costs up to six scalar multiplications.
func Respond(now time.Duration, cfg Config, rand io.Reader, identity crypto.PrivateKey, from Route, s0 []byte) (*Conn, error) {
	secrets, err := newSecrets(identity, rand)
	if err != nil {
		return nil, err
	}
	session, packet, err := codec.Respond(secrets, s0)
	if err != nil {
		return nil, err
	}
	c := newConn(now, cfg, codec.Responder, session, from)
	c.hello.s0 = slices.Clone(s0)
	c.hello.answers = []Route{from}
	if packet.Type == codec.InitWithCryptoS0 {
		var p codec.Payload
		if p.Parse(packet.Payload) != nil || !c.consistent(&p) {
			return nil, codec.ErrMalformed
		}
		c.takePayload(now, 0, &p)
		c.hello.early = len(c.streams) > 0
		if c.Acceptable() {
			c.hello.due = now + maxAckDelay // time for the application to reply
		}
	}
	return c, nil
}

// duplicateS0 reports whether packet repeats our S0, and if so has it answered.
func (c *Conn) duplicateS0(from Route, packet []byte) bool {
	if c.state != handshaking || c.role != codec.Responder || !bytes.Equal(packet, c.hello.s0) {
		return false
	}
	if len(c.hello.answers) < maxAnswers {
		c.hello.answers = append(c.hello.answers, from)
	}
	return true
}

// establish takes the packet that ends the handshake.
func (c *Conn) establish(now time.Duration, from Route) {
	c.state = open
	c.owed = true
	if slices.ContainsFunc(c.hello.targets, func(to Route) bool { return to.Addr == from.Addr }) {
		c.route = transport.NewRoute(transport.Address{Remote: from.Addr})
	}
	if c.hello.sent == 1 {
		c.engine.Path().SampleRTT(now, now-c.sentAt)
	}
	c.hello.confirmAt = now + c.rto()
}

// repeatConfirmation runs an initiator's timer, until the responder sends DATA.
func (c *Conn) repeatConfirmation(now time.Duration) {
	h := c.hello
	if h == nil || now < h.confirmAt {
		return
	}
	c.owed = true
	h.confirmAt = never
	h.confirms++
	if h.confirms < confirmRepeats {
		h.confirmAt = now + lossRules.Backoff(c.rto(), h.confirms)
	}
}

func (c *Conn) handshakeDeadline() time.Duration {
	if c.role == codec.Initiator || len(c.hello.answers) > 0 {
		return c.hello.due
	}
	return c.heardAt + idleTimeout
}

func (c *Conn) pullHandshake(now time.Duration, out *batchio.Batch) (more bool) {
	h := c.hello
	if c.role == codec.Initiator {
		switch {
		case now < h.due:
		case h.sent == len(s0Waits)*len(h.targets):
			c.Kill(c.WithSendError(ErrTimeout))
		default:
			sent := c.sendHello(now, out, h.targets[h.sent%len(h.targets)])
			if sent {
				h.due = now + h.nextWait()
			}
		}
		return false
	}
	if now >= c.heardAt+idleTimeout {
		c.Kill(c.WithSendError(ErrTimeout))
		return false
	}
	if now < h.due && h.packet == nil && c.active.len() == 0 {
		return false
	}
	for ; len(h.answers) > 0; h.answers = h.answers[1:] {
		sent := c.sendHello(now, out, h.answers[0])
		if !sent {
			return true
		}
	}
	return false
}

// nextWait returns the time from the last S0 to the next. All addresses have their turn
// within the shortest of s0Waits, so each sees the same schedule as if it were alone.
func (h *handshakeState) nextWait() time.Duration {
	n := len(h.targets)
	delay := min(attemptDelay, s0Waits[0]/time.Duration(n))
	if h.sent%n != 0 {
		return delay
	}
	return s0Waits[h.sent/n-1] - time.Duration(n-1)*delay
}

func (c *Conn) sendHello(now time.Duration, out *batchio.Batch, to Route) bool {
	h := c.hello
	if h.packet == nil {
		h.packet = c.sealHello()
	}
	buf := out.Next(len(h.packet))
	if buf == nil {
		return false
	}
	out.Add(copy(buf, h.packet), to.Addr, to.Local)
	h.sent++
	c.sentAt = now
	c.stats.PacketsSent++
	return true
}

// sealHello puts a first segment into our S0 or R0, if there is one and it may.
func (c *Conn) sealHello() []byte {
	packet := codec.Packet{Type: c.session.InitType()}
	if packet.Type != codec.InitHandshakeS0 {
		p := codec.Payload{Acks: c.takeAcks(codec.MaxAcks, false)}
		var ref segmentRef
		if c.active.len() > 0 {
			ref = (*c.active.first()).nextSegment(packet.Type.MaxPayload() - codec.Overhead(len(p.Acks)))
			c.charge(ref, byWindow)
			c.lost.push(ref) // DATA repeats it, unless the peer's next packet acknowledges it
		}
		packet.Payload = c.encode(make([]byte, 0, codec.PacketSize), &p, ref)
	}
	return must(c.session.Seal(nil, packet))
}

// must is for the codec's errors about our own packets, which would be bugs here.
func must(b []byte, err error) []byte {
	if err != nil {
		panic(err)
	}
	return b
}
