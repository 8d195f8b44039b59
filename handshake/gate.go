package handshake

import (
	cryptorand "crypto/rand"
	"crypto/subtle"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/wire"
)

// CookieRotation is how long one secret makes cookies (§6.1). They are honoured
// for as long again, so a cookie lasts between one and two such periods.
const CookieRotation = 2 * time.Minute

// Gate makes the checks that come before any Diffie-Hellman (§6). It needs only
// the responder's public key, keeps nothing per peer, and is safe for concurrent
// use. Every [Responder] has one.
//
// An addr is any bytes that name where a packet came from: see [AppendAddr].
type Gate struct {
	public crypto.PublicKey
	mac1   *crypto.MAC1Checker
	rand   io.Reader

	mu      sync.Mutex
	secrets [2]cookieSecret // current, previous
}

// NewGate returns a gate for the responder whose key is public. Each cookie
// reply reads from rand a 32-byte secret if a new one is due, then a 24-byte
// nonce. A nil rand means crypto/rand.
func NewGate(public crypto.PublicKey, rand io.Reader) *Gate {
	g := &Gate{public: public, mac1: crypto.NewMAC1Checker(public), rand: cryptorand.Reader}
	if rand != nil {
		g.rand = &lockedReader{r: rand}
	}
	return g
}

// CheckMAC1 reports whether packet is an init from someone who knows the
// responder's public key (§2.4). It does not allocate.
func (g *Gate) CheckMAC1(packet []byte) bool {
	return isInit(packet) &&
		g.mac1.Check(packet[:wire.InitMAC1Offset], [wire.MACSize]byte(packet[wire.InitMAC1Offset:]))
}

// CheckMAC2 reports whether packet is an init stamped with a cookie that addr
// was given lately. The specification has MAC2 cover 132 bytes in §6.3 and 116
// in §2.5, and clients of both kinds exist, so either passes.
func (g *Gate) CheckMAC2(packet, addr []byte, now time.Duration) bool {
	if !isInit(packet) || [wire.MACSize]byte(packet[wire.InitMAC2Offset:]) == [wire.MACSize]byte{} {
		return false
	}
	g.mu.Lock()
	secrets := g.secrets
	g.mu.Unlock()
	for _, s := range secrets {
		if !s.youngerThan(2*CookieRotation, now) {
			continue
		}
		cookie := s.cookie(addr)
		for _, covered := range [...]int{wire.InitMAC2Offset, wire.InitMAC1Offset} {
			mac2 := crypto.MAC2(cookie, packet[:covered])
			if subtle.ConstantTimeCompare(mac2[:], packet[wire.InitMAC2Offset:]) == 1 {
				return true
			}
		}
	}
	return false
}

// AppendCookieReply appends to dst the packet that asks addr to send init again
// with a cookie (§6.2). Call it only after [Gate.CheckMAC1], so that strangers
// hear nothing. On error it returns dst as it was.
func (g *Gate) AppendCookieReply(dst, init, addr []byte, now time.Duration) ([]byte, error) {
	m, err := wire.ParseInit(init)
	if err != nil {
		return dst, err
	}
	secret, err := g.currentSecret(now)
	if err != nil {
		return dst, fmt.Errorf("handshake: cookie secret: %w", err)
	}
	reply := wire.CookieReply{Receiver: m.Sender}
	if _, err := io.ReadFull(g.rand, reply.Nonce[:]); err != nil {
		return dst, fmt.Errorf("handshake: cookie nonce: %w", err)
	}
	cookie := secret.cookie(addr)
	crypto.SealX(reply.EncryptedCookie[:0], replyKey(m.MAC1), reply.Nonce, cookie[:], nil)
	return reply.Append(dst), nil
}

// currentSecret rotates on demand, so that an idle gate needs no timer.
func (g *Gate) currentSecret(now time.Duration) (cookieSecret, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if !g.secrets[0].youngerThan(CookieRotation, now) {
		var secret crypto.Key
		if _, err := io.ReadFull(g.rand, secret[:]); err != nil {
			return cookieSecret{}, err
		}
		g.secrets[1] = g.secrets[0]
		g.secrets[0] = cookieSecret{key: crypto.MAC(secret, []byte("cookie--"), g.public[:]), born: now, set: true}
	}
	return g.secrets[0], nil
}
