package handshake

import (
	"net/netip"
	"time"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/wire"
)

// Cookie shows a responder that an initiator receives at its address (§6). It
// proves no more: the key that seals it is MAC1, which anyone on the path sees.
type Cookie [crypto.ShortMACSize]byte

// OpenCookieReply returns the cookie in reply, if that answers init (§6.2).
// [Initiator.ConsumeCookieReply] does this for its own init.
func OpenCookieReply(init, reply []byte) (Cookie, error) {
	sent, err := wire.ParseInit(init)
	if err != nil {
		return Cookie{}, err
	}
	m, err := wire.ParseCookieReply(reply)
	if err != nil {
		return Cookie{}, err
	}
	if m.Receiver != sent.Sender {
		return Cookie{}, ErrForged
	}
	cookie, err := crypto.OpenX(nil, replyKey(sent.MAC1), m.Nonce, m.EncryptedCookie[:], nil)
	if err != nil {
		return Cookie{}, ErrForged
	}
	return Cookie(cookie), nil
}

// Stamp writes init's MAC2, over the 132 bytes before it (§6.3).
func (c Cookie) Stamp(init *[wire.InitSize]byte) {
	mac2 := crypto.MAC2(c, init[:wire.InitMAC2Offset])
	copy(init[wire.InitMAC2Offset:], mac2[:])
}

// replyKey pads an init's MAC1 to the key that seals the cookie reply (§6.2).
func replyKey(mac1 [wire.MACSize]byte) (key crypto.Key) {
	copy(key[:], mac1[:])
	return key
}

// AppendAddr appends the bytes that Wiresocket binds a cookie to: "ip:port",
// with IPv6 in brackets (§6.1). An IPv4 address gives the same bytes whichever
// kind of socket reported it.
func AppendAddr(dst []byte, addr netip.AddrPort) []byte {
	return netip.AddrPortFrom(addr.Addr().Unmap(), addr.Port()).AppendTo(dst)
}

// cookieSecret is what a [Gate] makes cookies from, for one [CookieRotation].
type cookieSecret struct {
	key  crypto.Key
	born time.Duration
	set  bool
}

func (s *cookieSecret) youngerThan(age, now time.Duration) bool { return s.set && now-s.born < age }

func (s *cookieSecret) cookie(addr []byte) Cookie {
	sum := crypto.MAC(s.key, addr)
	return Cookie(sum[:])
}
