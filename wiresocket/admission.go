package wiresocket

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strconv"

	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket/internal/core"
	"github.com/wiresocket-go/stack/wiresocket/internal/driver"
)

// MaxHelloSize is the most bytes of a client's hello.
const MaxHelloSize = wire.MaxHelloSize

// Request is a client that asks to connect, as [ServerConfig]'s Admit sees it.
type Request struct {
	_ [0]func() // not comparable, so that it can gain fields of any type

	// Key is the client's.
	Key PublicKey
	// ServerKey is the one that the client dialled: the server's Key, or one of its OldKeys.
	ServerKey PublicKey
	// Addr is the client's address. Only a plain v1 client can have forged it.
	Addr netip.AddrPort
	// Hello is the client's, and the callee may keep it. That of a plain v1 or release one client is empty.
	Hello []byte
}

// RefusedError says why a server does not admit a client. Admit returns one, and [Dial] then
// returns the same. After any other error of Admit, Dial's has no Code and no Text.
type RefusedError struct {
	Code uint64 // the application's own
	Text string // for people; cut to fit one packet
}

// Error quotes the text, so that it cannot control a terminal.
func (e *RefusedError) Error() string {
	s := "refused by the server"
	if e.Code != 0 {
		s += fmt.Sprintf(": code %d", e.Code)
	}
	if e.Text != "" {
		s += ": " + strconv.Quote(e.Text)
	}
	return s
}

// Value returns what the server's Admit returned for this connection. It is nil without one, and on a client.
func (c *Conn) Value() any {
	c.driver.Lock()
	defer c.driver.Unlock()
	return c.driver.Core.Value()
}

// admitFunc returns Admit as the driver calls it, or nil.
func (cfg *ServerConfig) admitFunc() driver.AdmitFunc {
	admit := cfg.Admit
	if admit == nil {
		return nil
	}
	return func(ctx context.Context, r core.Request) core.Decision {
		value, err := admit(ctx, Request{Key: r.Key, ServerKey: r.ServerKey, Addr: r.Addr, Hello: r.Hello})
		d := core.Decision{Value: value, Err: err}
		if refused, ok := errors.AsType[*RefusedError](err); ok && refused != nil {
			d.Reason = core.Reason{Code: refused.Code, Text: refused.Text}
		}
		return d
	}
}
