package netcode

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"time"

	"github.com/wiresocket-go/stack/protocols/netcode/core"
)

const (
	defaultTimeout     = 5 * time.Second
	minDefaultLifetime = 30 * time.Second
)

// TokenConfig describes a connect token. Key and Addresses are required.
type TokenConfig struct {
	// Key and ProtocolID are those of the servers. The id tells games and versions apart.
	Key        Key
	ProtocolID uint64
	// ClientID names the player. A server admits each id once at a time.
	ClientID uint64
	// Addresses lists 1 to 32 servers, which the client tries in order.
	Addresses []netip.AddrPort
	// PrivateAddresses are the addresses by which the servers know themselves, and
	// are hidden from the client. Empty means Addresses.
	PrivateAddresses []netip.AddrPort
	// UserData is for the server alone. It is padded with zeros to [UserDataSize].
	UserData []byte
	// Lifetime is how long the token can start a connection. Zero means 30 seconds,
	// or 5 for each address if that is more, and a negative one for ever.
	// Like Timeout, it is rounded up to whole seconds.
	Lifetime time.Duration
	// Timeout is the silence that ends a connection, or the try of one address.
	// Zero means 5 seconds, and a negative one none.
	Timeout time.Duration
}

// NewToken returns a connect token of [TokenSize] bytes, good for one connection.
// It holds that connection's keys, so it must reach the client in secret.
func NewToken(cfg TokenConfig) ([]byte, error) {
	if cfg.Key == (Key{}) {
		return nil, errors.New("netcode: TokenConfig.Key is not set")
	}
	if len(cfg.UserData) > UserDataSize {
		return nil, fmt.Errorf("netcode: TokenConfig.UserData has %d bytes, over %d", len(cfg.UserData), UserDataSize)
	}
	public, err := tokenAddresses("Addresses", cfg.Addresses)
	if err != nil {
		return nil, err
	}
	token := core.Token{ProtocolID: cfg.ProtocolID, Created: uint64(time.Now().Unix()), Expires: math.MaxUint64}
	token.Addresses = public
	token.TimeoutSeconds = -1
	if cfg.Lifetime >= 0 {
		// The lifetime covers all addresses together, so by default it lets each be tried.
		lifetime := cmp.Or(cfg.Lifetime, max(minDefaultLifetime, time.Duration(len(public))*defaultTimeout))
		token.Expires = token.Created + wholeSeconds(lifetime)
	}
	if cfg.Timeout >= 0 {
		token.TimeoutSeconds = int32(min(wholeSeconds(cmp.Or(cfg.Timeout, defaultTimeout)), math.MaxInt32))
	}
	for _, secret := range [][]byte{token.Nonce[:], token.ClientToServer[:], token.ServerToClient[:]} {
		_, _ = rand.Read(secret) // it never fails
	}

	private := core.PrivateToken{ClientID: cfg.ClientID, Terms: token.Terms}
	copy(private.UserData[:], cfg.UserData)
	if len(cfg.PrivateAddresses) > 0 {
		private.Addresses, err = tokenAddresses("PrivateAddresses", cfg.PrivateAddresses)
		if err != nil {
			return nil, err
		}
	}
	if err := token.Seal(cfg.Key, &private); err != nil {
		return nil, err
	}
	return token.MarshalBinary()
}

// tokenAddresses checks a list, and writes IPv4 as IPv4. Package net often maps it
// into IPv6, which other implementations would neither reach nor recognise.
func tokenAddresses(field string, list []netip.AddrPort) ([]netip.AddrPort, error) {
	if len(list) < 1 || len(list) > core.MaxAddresses {
		return nil, fmt.Errorf("netcode: TokenConfig.%s has %d entries, not 1 to %d", field, len(list), core.MaxAddresses)
	}
	plain := make([]netip.AddrPort, len(list))
	for i, a := range list {
		ip := a.Addr().Unmap()
		if !ip.IsValid() || ip.IsUnspecified() || a.Port() == 0 {
			return nil, fmt.Errorf("netcode: TokenConfig.%s holds %v, which names no server", field, a)
		}
		plain[i] = netip.AddrPortFrom(ip, a.Port())
	}
	return plain, nil
}

func wholeSeconds(positive time.Duration) uint64 { return uint64((positive-1)/time.Second) + 1 }
