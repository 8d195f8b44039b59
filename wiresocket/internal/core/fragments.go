package core

import (
	"errors"
	"fmt"
	"time"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wire"
)

// fragments reassembles frames. Its state is made when first needed, which on most
// connections of the extended profile is never.
type fragments struct{ made *reassembly }

type reassembly struct {
	transport.Reassembler
	resent bool // the peer sends a lost frame again, whole (§11.6)
}

// reassembler returns the Reassembler, making it if need be.
func (f *fragments) reassembler(cfg *Settings, resent bool) *transport.Reassembler {
	if f.made == nil {
		f.made = new(reassembly)
		f.made.Init(transport.ReassemblerConfig{
			MaxIncomplete: cfg.MaxIncompleteFrames,
			MaxBytes:      cfg.Limits.Buffer,
			MaxFrameSize:  max(cfg.Limits.MaxEventSize+64, MinBuffer/2), // a frame may hold many small events
			Expiry:        after(cfg.Timers.KeepaliveInterval, cfg.Timers.KeepaliveInterval),
		})
	}
	f.made.resent = resent
	return &f.made.Reassembler
}

func (f *fragments) held() int {
	if f.made == nil {
		return 0
	}
	return f.made.Held()
}

// resendable returns the bytes of partial frames that would come again if they were dropped.
func (f *fragments) resendable() int64 {
	if f.made == nil || !f.made.resent {
		return 0
	}
	return int64(f.made.Held())
}

// missing returns the bytes that the partial frames lack.
func (f *fragments) missing() int64 {
	if f.held() == 0 {
		return 0
	}
	return f.made.Missing()
}

func (f *fragments) deadline() time.Duration {
	if f.made == nil {
		return Never
	}
	return f.made.Deadline()
}

func (f *fragments) expire(now time.Duration) {
	if now >= f.deadline() {
		f.made.Expire(now)
	}
}

// release frees the frame that was last completed.
func (f *fragments) release() {
	if f.made != nil {
		f.made.Release()
	}
}

func (f *fragments) reset() {
	if f.made != nil {
		f.made.Reset()
	}
}

// admitFragment reports whether the server's memory has room for a fragment.
func (c *Conn) admitFragment(now time.Duration, a *arrival) bool {
	if _, _, err := wire.ParseFragment(a.Plaintext); err != nil || !c.memory.waiting() {
		c.memory.took(a)
		return true
	}
	c.heard(now, a)
	c.drop(NoRoom)
	c.memory.refused()
	return false
}

// reassemble adds a fragment to r, and returns the frame that it completes.
func (c *Conn) reassemble(now time.Duration, r *transport.Reassembler, a *arrival) []byte {
	c.Channels.Memory().ShareWith(now, &r.Reassembler, a.Plaintext)
	frame, err := r.Add(now, a.Plaintext)
	switch {
	case errors.Is(err, transport.ErrMalformed):
		c.drop(Malformed)
		return nil
	case errors.Is(err, transport.ErrFrameTooLarge):
		c.refuse(now, fmt.Errorf("%w: the peer began a frame over the limit of %d bytes", channel.ErrEventTooLarge, c.cfg.Limits.MaxEventSize))
		return nil
	case errors.Is(err, transport.ErrNoRoom):
		c.drop(NoRoom)
	}
	c.heard(now, a)
	return frame
}
