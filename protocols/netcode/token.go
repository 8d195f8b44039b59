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
	// and a negative one for ever. Like Timeout, it is rounded up to whole seconds.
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
	token := core.Token{ProtocolID: cfg.ProtocolID, Created: uint64(time.Now().Unix()), Expires: math.MaxUint64}
	token.Addresses, token.TimeoutSeconds = cfg.Addresses, -1
	if cfg.Lifetime >= 0 {
		token.Expires = token.Created + wholeSeconds(cmp.Or(cfg.Lifetime, 30*time.Second))
	}
	if cfg.Timeout >= 0 {
		token.TimeoutSeconds = int32(min(wholeSeconds(cmp.Or(cfg.Timeout, 5*time.Second)), math.MaxInt32))
	}
	for _, secret := range [][]byte{token.Nonce[:], token.ClientToServer[:], token.ServerToClient[:]} {
		_, _ = rand.Read(secret) // it never fails
	}

	private := core.PrivateToken{ClientID: cfg.ClientID, Terms: token.Terms}
	copy(private.UserData[:], cfg.UserData)
	field := "Addresses"
	if len(cfg.PrivateAddresses) > 0 {
		field, private.Addresses = "PrivateAddresses", cfg.PrivateAddresses
	}
	if err := token.Seal(cfg.Key, &private); err != nil {
		return nil, fmt.Errorf("%w (TokenConfig.%s)", err, field)
	}
	b, err := token.MarshalBinary()
	if err != nil {
		return nil, fmt.Errorf("%w (TokenConfig.Addresses)", err)
	}
	return b, nil
}

func wholeSeconds(positive time.Duration) uint64 { return uint64((positive-1)/time.Second) + 1 }
