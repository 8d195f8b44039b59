package transport

import (
	"errors"
	"time"

	"github.com/wiresocket-go/stack/wire/reassembly"
)

// ReassemblerConfig limits a [Reassembler]. A field that is not positive takes its default.
type ReassemblerConfig = reassembly.Config

// Reassembler joins fragments into frames (§9.2). It is a [reassembly.Reassembler] that
// returns the errors of this package. The zero value has the default limits.
type Reassembler struct{ reassembly.Reassembler }

// Add is [reassembly.Reassembler.Add] for the plaintext of an authentic DataFragment packet.
// The error is [ErrMalformed], [ErrDuplicate], [ErrNoRoom] or [ErrFrameTooLarge].
func (r *Reassembler) Add(now time.Duration, plaintext []byte) (frame []byte, err error) {
	frame, err = r.Reassembler.Add(now, plaintext)
	switch {
	case err == nil:
		return frame, nil
	case errors.Is(err, reassembly.ErrDuplicate):
		return nil, ErrDuplicate
	case errors.Is(err, reassembly.ErrNoRoom):
		return nil, ErrNoRoom
	case errors.Is(err, reassembly.ErrFrameTooLarge):
		return nil, ErrFrameTooLarge
	default:
		return nil, ErrMalformed
	}
}
