package decode

import (
	"errors"
	"fmt"
	"time"

	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wire/reassembly"
)

// The bounds of all partial frames together. Beyond either, all are dropped.
const (
	maxSenders   = 4096
	maxHeldBytes = 256 << 20
)

// A sender is the scope of frame ids. That is one direction of a session in v1 (§4.7), and of a
// connection in the extended profile, where a frame's fragments may lie on both sides of a rekey.
type sender struct {
	session    *sessionKey
	connection [16]byte
	attached   bool
	client     bool
}

// attach records that a client has sent an Attach under k.
func (k *sessionKey) attach(name [16]byte) {
	if !k.sender.attached {
		k.sender = sender{connection: name, attached: true, client: true}
		k.reverse.sender = sender{connection: name, attached: true}
	}
}

// fragments rebuilds frames.
type fragments struct {
	partial map[sender]*reassembly.Reassembler
	held    int
	now     time.Duration // since start; it never falls
	start   time.Time
}

func (f *fragments) describe(p *Packet, key *sessionKey, plaintext []byte) error {
	h, part, err := wire.ParseFragment(plaintext)
	if err != nil {
		return fmt.Errorf("malformed: %s", reason(err))
	}
	p.add("Fragment", number("frame_id", h.FrameID), number("index", h.Index), number("count", h.Count), number("size", len(part)))
	from := key.sender
	if !from.attached {
		from.session = key
	}
	if f.partial == nil || len(f.partial) > maxSenders || f.held > maxHeldBytes {
		f.partial = map[sender]*reassembly.Reassembler{}
		f.held = 0
	}
	r := f.partial[from]
	if r == nil {
		r = new(reassembly.Reassembler)
		f.partial[from] = r
	}
	if f.start.IsZero() {
		f.start = p.Time
	}
	const century = 100 * 365 * 24 * time.Hour // so that sums of times cannot overflow
	f.now = max(f.now, min(p.Time.Sub(f.start), century))

	f.held -= r.Held()
	r.Expire(f.now)
	frame, err := r.Add(f.now, plaintext)
	f.held += r.Held()
	defer r.Release()
	switch {
	case errors.Is(err, reassembly.ErrDuplicate):
		return nil
	case errors.Is(err, reassembly.ErrMalformed):
		return errors.New("malformed: it contradicts an earlier fragment of its frame")
	case err != nil:
		return fmt.Errorf("not rebuilt: %s", reason(err))
	case frame == nil:
		return nil
	}
	p.add("Rebuilt", number("frame_id", h.FrameID), number("size", len(frame)))
	return describeFrame(p, key, frame)
}
