package core

import (
	"errors"
	"fmt"
	"io"
	"net/netip"

	"github.com/wiresocket-go/stack/crypto"
)

const (
	defaultMaxClients = 256
	largestMaxClients = 1 << 16
	defaultMaxTokens  = 1 << 16
)

// ServerConfig describes a [Server].
type ServerConfig struct {
	// Key and ProtocolID are those of the service that issues tokens. Key is required.
	Key        crypto.Key
	ProtocolID uint64
	// Addresses are the server's own. A token's private half must list one of them.
	Addresses []netip.AddrPort
	// MaxClients is the number of slots, up to 65,536. Zero means 256.
	MaxClients int
	// MaxTokens is how many unexpired tokens are remembered; further ones are
	// ignored. Zero means 65,536.
	MaxTokens int
	// Rand gives 32 bytes for the challenge key, 8 for the first sequence number of
	// handshake packets, and 8 for that of each connection. Nil means crypto/rand;
	// anything else is for tests.
	Rand io.Reader
}

func (c *ServerConfig) check() error {
	switch {
	case c.Key == crypto.Key{}:
		return errors.New("netcode: ServerConfig.Key is not set")
	case len(c.Addresses) == 0:
		return errors.New("netcode: ServerConfig.Addresses is empty")
	case c.MaxClients < 0 || c.MaxClients > largestMaxClients:
		return fmt.Errorf("netcode: ServerConfig.MaxClients is %d, not 0 to %d", c.MaxClients, largestMaxClients)
	case c.MaxTokens < 0:
		return errors.New("netcode: ServerConfig.MaxTokens is negative")
	}
	for _, a := range c.Addresses {
		if !a.IsValid() || canonical(a).Addr().IsUnspecified() || a.Port() == 0 {
			return fmt.Errorf("netcode: ServerConfig.Addresses must name this server as tokens do, and %v cannot", a)
		}
	}
	return nil
}
