// Package flow is IWP's proof of flow and session handshake, without I/O. A [Dialer]
// is the initiator and a [Gate] the recipient; each has one user at a time.
package flow

import (
	"crypto/ed25519"
	"errors"
	"io"
	"time"

	"github.com/wiresocket-go/stack/protocols/iwp/codec"
	"github.com/wiresocket-go/stack/protocols/iwp/internal/session"
)

// The reasons in an R.
const (
	BadNetID = "bad netid"
	BadTime  = "bad time"
	Denied   = "denied"
	Busy     = "busy"
	BadAuth  = "bad auth"
)

const maxSkew = time.Minute

var (
	errUnexpected = errors.New("not expected now, or from there")
	errSignature  = errors.New("bad signature")
)

// Config is what both sides need.
type Config struct {
	Key      ed25519.PrivateKey
	NetID    codec.NetID
	Password string // empty for none
	Rand     io.Reader
}

// A Packet is a well-formed outer message, as it arrived.
type Packet struct {
	From       session.Address
	Obfuscated bool
	Data       []byte // deobfuscated
}

// datagram signs h, and obfuscates it for its receiver if asked to.
func (c *Config) datagram(h codec.Handshake, to codec.Identity, obfuscate bool) ([]byte, error) {
	p := h.Sign(c.Key)
	if !obfuscate {
		return p, nil
	}
	return codec.NewObfuscator(to).Wrap(nil, p, c.Rand)
}

func timely(millis int64, wall time.Time) bool {
	return wall.Add(-maxSkew).UnixMilli() <= millis && millis <= wall.Add(maxSkew).UnixMilli()
}
