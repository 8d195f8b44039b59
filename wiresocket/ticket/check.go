package ticket

import (
	"context"
	"crypto/ed25519"
	"errors"
	"slices"
	"time"

	"github.com/wiresocket-go/stack/wiresocket"
)

// Issuers are the issuers that a server trusts. An empty list trusts nobody, and a key of
// low order, such as the zero IssuerKey, is never trusted.
type Issuers []IssuerKey

// Admit is an Admit for a [wiresocket.ServerConfig]. It checks the hello against the client's
// key, the key that the client dialled, which may be one of OldKeys, and the system's clock.
// Its value is the [Ticket]. Its error is a [*wiresocket.RefusedError] with the value and the
// text of an [Error].
func (trusted Issuers) Admit(_ context.Context, r wiresocket.Request) (any, error) {
	t, err := trusted.Check(r.Hello, r.Key, r.ServerKey, time.Now())
	if err != nil {
		cause, _ := errors.AsType[Error](err)
		return nil, &wiresocket.RefusedError{Code: uint64(cause), Text: err.Error()}
	}
	return t, nil
}

// Check returns the ticket in encoded, if a trusted issuer signed it for this client and this
// server, and now is before its expiry. Otherwise it returns an [Error]. It verifies at most one
// signature, however many issuers there are, and the result shares no memory with encoded.
func (trusted Issuers) Check(encoded []byte, client, server wiresocket.PublicKey, now time.Time) (Ticket, error) {
	t, err := parse(encoded)
	if err != nil {
		return Ticket{}, err
	}
	body, signature := splitSignature(encoded)
	switch {
	case !slices.Contains(trusted, t.Issuer) || t.Issuer.hasLowOrder():
		return Ticket{}, ErrIssuer
	case !ed25519.Verify(t.Issuer[:], signedMessage(body), signature):
		return Ticket{}, ErrSignature
	case t.Client != client:
		return Ticket{}, ErrWrongClient
	case t.Server != server:
		return Ticket{}, ErrWrongServer
	case !now.Before(t.Expiry):
		return Ticket{}, ErrExpired
	}
	return t, nil
}
