package core

import (
	"errors"
	"fmt"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/wire"
)

// Why a connection ends or is reset. Package wiresocket describes them.
var (
	ErrTimeout         error = timeoutError{}
	ErrReset                 = errors.New("connection reset")
	ErrPeerRestarted         = errors.New("the peer has restarted, or has forgotten the connection")
	ErrPacketSize            = errors.New("the path carries small packets but drops large ones; lower MaxPacketSize")
	ErrOverloaded            = errors.New("the server is at a limit of its memory or its connections, or is too slow to admit clients")
	ErrEvicted               = errors.New("the client's key has been evicted")
	ErrPortUnreachable       = errors.New("port unreachable: the host says that nothing listens there")
)

type timeoutError struct{}

func (timeoutError) Error() string   { return "timed out" }
func (timeoutError) Timeout() bool   { return true }
func (timeoutError) Temporary() bool { return false }

// Reason is what an application says when it closes a connection.
type Reason struct {
	Code   uint64 // the application's own
	Text   string // for people; cut to fit one packet
	Redial bool   // a persistent client should dial again
}

func (r Reason) wire() wire.Close {
	return wire.Close{Code: r.Code, Text: []byte(r.Text), Redial: r.Redial}
}

// causes pairs each cause on the wire with its error.
var causes = [...]error{
	wire.CauseUnknownName: ErrPeerRestarted,
	wire.CauseViolation:   channel.ErrViolation,
	wire.CauseTooLarge:    channel.ErrEventTooLarge,
	wire.CauseOverloaded:  ErrOverloaded,
	wire.CausePacketSize:  ErrPacketSize,
	wire.CauseEvicted:     ErrEvicted,
	wire.CauseTimeout:     ErrTimeout,
	wire.CauseRefused:     ErrRefused,
}

// closeFor returns what to tell the peer of an error that ends the connection.
func closeFor(err error) wire.Close {
	for cause, known := range causes {
		if known != nil && errors.Is(err, known) {
			cause := wire.CloseCause(cause)
			return wire.Close{Cause: cause, Redial: cause == wire.CauseOverloaded || cause == wire.CauseTimeout}
		}
	}
	return wire.Close{}
}

// errorFor is the reverse of closeFor.
func (s *Settings) errorFor(c *wire.Close) error {
	if c.Cause == wire.CauseUnknownName {
		return ErrPeerRestarted
	}
	var cause error
	if c.Cause < wire.CloseCause(len(causes)) {
		cause = causes[c.Cause]
	}
	switch {
	case s.CloseError != nil:
	case cause == nil:
		return channel.ErrClosedByPeer
	default:
		return fmt.Errorf("%w: %w", channel.ErrClosedByPeer, cause)
	}
	return s.CloseError(Reason{Code: c.Code, Text: string(c.Text), Redial: c.Redial}, cause)
}

// timeout explains a silence, naming the last error of the socket if there was one.
func (c *Conn) timeout(what string) error {
	return c.WithSendError(fmt.Errorf("%w: %s", ErrTimeout, what))
}

// WithSendError adds the socket's last error, if it has one, to a failure that it may have caused.
func (c *Conn) WithSendError(err error) error {
	f := c.link.faults
	if f == nil || f.sendErr == nil || errors.Is(err, f.sendErr) {
		return err
	}
	return fmt.Errorf("%w; the last send failed: %w", err, f.sendErr)
}
