package core

import (
	"errors"
	"fmt"
	"time"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/transport"
)

// fragments is a Reassembler that is made when first needed, which on most
// connections of the extended profile is never.
type fragments struct{ made *transport.Reassembler }

func (f *fragments) get(cfg *Settings) *transport.Reassembler {
	if f.made == nil {
		f.made = new(transport.Reassembler)
		f.made.Init(transport.ReassemblerConfig{
			MaxIncomplete: cfg.MaxIncompleteFrames,
			MaxBytes:      cfg.Limits.Buffer,
			MaxFrameSize:  max(cfg.Limits.MaxEventSize+64, MinBuffer/2), // a frame may hold many small events
			Expiry:        after(cfg.Timers.KeepaliveInterval, cfg.Timers.KeepaliveInterval),
		})
	}
	return f.made
}

func (f *fragments) held() int {
	if f.made == nil {
		return 0
	}
	return f.made.Held()
}

func (f *fragments) deadline() time.Duration {
	if f.made == nil {
		return Never
	}
	return f.made.Deadline()
}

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

// fragmentSlack covers what a Reassembler allocates ahead of the data.
const fragmentSlack = 20 << 10

// roomFor returns the most that r holds once it has taken a fragment.
func roomFor(r *transport.Reassembler, fragment []byte) int {
	return r.Held() + r.Held()/64 + len(fragment) + fragmentSlack
}

// reassemble takes in a fragment, and returns the frame that it completes.
func (c *Conn) reassemble(now time.Duration, a *arrival) []byte {
	r := c.fragments.get(c.cfg)
	// Unread unreliable events give way to the frame, which is newer and in v1 may be reliable.
	// They do not give way to frames that can never complete: the extended profile resends none.
	if c.extended && c.Mux.Spare() < roomFor(r, a.Plaintext) {
		r.DropStale(now)
	}
	c.Mux.MakeRoom(roomFor(r, a.Plaintext))
	spare := c.Mux.Spare()
	if !c.extended { // unread channels must not shut out the reliable frames of the others
		spare = max(spare, c.cfg.Limits.Buffer/8)
	}
	r.Share(c.cfg.Limits.Buffer - spare)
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
