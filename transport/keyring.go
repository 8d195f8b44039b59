package transport

import (
	"io"
	"slices"
	"time"

	"github.com/wiresocket-go/stack/wire"
)

// maxPrevious bounds the receive keys kept when rekeys follow each other fast.
const maxPrevious = 4

// defaultRetain is how long [Keyring.Open] keeps the previous keys for late packets.
const defaultRetain = 3 * time.Second

// KeyringConfig configures a [Keyring].
type KeyringConfig struct {
	_ [0]func() // not comparable, so that it can gain fields of any type

	// RekeyAfterTime is the age from which use makes keys due for replacement. Zero means 180 s.
	RekeyAfterTime time.Duration
	// ExpireAfterTime is how long keys may be used once they are due. Zero means 180 s.
	ExpireAfterTime time.Duration
	// Dropped, if not nil, is called with the local index of each session that is dropped,
	// so that the caller can stop routing it. It must not call the Keyring.
	Dropped func(index uint32)
}

// KeyState describes the current keys of a [Keyring]. It stays comparable.
type KeyState struct {
	// DueAt is when they became due for replacement, or [Never].
	DueAt time.Duration
	// Confirmed says that the peer has used them.
	Confirmed bool
	// NearLimit says that they have sealed seven eighths of what their cipher allows. Data
	// should wait for the next keys, so that ACKs and a close can still be sent.
	NearLimit bool
	// Expired says that they were not replaced in time, and neither seal nor open.
	Expired bool
}

// Keyring holds the keys of one connection through its rekeys, as WireGuard does: the
// current session, which sends, previous ones, which still receive, and on a responder
// the next one, which the initiator has not used yet. Counters run on across sessions.
//
// The initiator of a handshake passes its session to Install, and the responder to Stage.
// The initiator starts the next handshake when [KeyState.DueAt] is set. Only use makes keys
// due, so an idle connection does not rekey. Call Expire at Deadline. The sessions that
// a Keyring holds must differ in their local indices.
//
// Header, Seal and Open work under a header of the caller's own. For Wiresocket's header
// use the methods of the sessions from Current and Find, and then call Use and Confirm.
type Keyring struct {
	current *Session
	others  *otherSessions // made at the first rekey
	dropped func(index uint32)

	rekeyAfter, expireAfter time.Duration
	installedAt             time.Duration
	dueAt                   time.Duration
	expired                 bool
}

type otherSessions struct {
	previous []*Session // oldest first
	next     *Session
}

// Init prepares k. It has no keys then.
func (k *Keyring) Init(cfg KeyringConfig) {
	*k = Keyring{
		rekeyAfter:  positiveOr(cfg.RekeyAfterTime, DefaultRekeyAfterTime),
		expireAfter: positiveOr(cfg.ExpireAfterTime, DefaultSessionTimeout),
		dropped:     cfg.Dropped,
		dueAt:       Never,
	}
}

// Install makes s the session that sends. The one before goes on receiving until the
// peer has used s, and so does a staged one.
func (k *Keyring) Install(now time.Duration, s *Session) {
	if s == k.current {
		return
	}
	if k.current != nil {
		s.SkipTo(k.current.counter)
		k.retire(k.current)
	}
	if k.others != nil {
		for _, previous := range k.others.previous {
			previous.crossed = false
		}
	}
	// If two handshakes cross and each end then moved to its staged session, each would
	// send under the keys that the other is about to drop. So that one only receives.
	if k.others != nil && k.others.next != nil {
		staged := k.others.next
		k.others.next = nil
		if staged != s {
			staged.dropAt = Never
			staged.crossed = true
			k.keepReceiving(staged)
		}
	}
	s.dropAt = Never
	k.current = s
	k.installedAt = now
	k.dueAt = Never
	k.expired = false
}

func (k *Keyring) retire(s *Session) {
	if k.expired {
		k.drop(s)
		return
	}
	k.keepReceiving(s)
}

// keepReceiving adds s to the previous sessions.
func (k *Keyring) keepReceiving(s *Session) {
	o := k.needOthers()
	o.previous = append(o.previous, s)
	if len(o.previous) > maxPrevious {
		// A session that the peer never used is the least likely to be needed.
		i := max(0, slices.IndexFunc(o.previous, func(s *Session) bool { return !s.confirmed }))
		k.drop(o.previous[i])
		o.previous = slices.Delete(o.previous, i, i+1)
	}
}

func (k *Keyring) needOthers() *otherSessions {
	if k.others == nil {
		k.others = new(otherSessions)
	}
	return k.others
}

func (k *Keyring) drop(s *Session) {
	if s != nil && k.dropped != nil {
		k.dropped(s.local)
	}
}

// Stage keeps s as the next session, in place of any other. It is installed when the peer
// first uses it, since an init may be a replay, or its response may be lost.
func (k *Keyring) Stage(s *Session) {
	o := k.needOthers()
	k.drop(o.next)
	o.next = s
}

// Current returns the session that sends, or nil. It must not seal if [KeyState.Expired].
func (k *Keyring) Current() *Session { return k.current }

// Find returns the session that receives under this index, or nil.
func (k *Keyring) Find(index uint32) *Session {
	if k.current != nil && k.current.local == index && !k.expired {
		return k.current
	}
	if k.others == nil {
		return nil
	}
	if next := k.others.next; next != nil && next.local == index {
		return next
	}
	for _, s := range k.others.previous {
		if s.local == index {
			return s
		}
	}
	return nil
}

// Confirm notes that a packet has opened under s. If that is the first under the current
// or the next session, it reports true, and the previous ones are dropped after retain.
func (k *Keyring) Confirm(now time.Duration, s *Session, retain time.Duration) (first bool) {
	if s.confirmed {
		return false
	}
	s.confirmed = true
	if k.others == nil {
		return s == k.current
	}
	if s == k.others.next {
		k.Install(now, s)
	}
	if s != k.current && !s.crossed {
		return false
	}
	k.current.confirmed = true
	for _, previous := range k.others.previous {
		if !previous.crossed {
			previous.dropAt = min(previous.dropAt, after(now, retain))
		}
	}
	return true
}

// Use notes that the keys carry data, which makes them due if they are old or near their
// cipher's limit. With urgent they are due in any case, as when the peer asks for new ones.
func (k *Keyring) Use(now time.Duration, urgent bool) {
	if k.dueAt == Never && k.current != nil && (urgent || now-k.installedAt >= k.rekeyAfter || k.current.NeedsRekey()) {
		k.dueAt = now
	}
}

// State describes the current keys.
func (k *Keyring) State() KeyState {
	state := KeyState{DueAt: k.dueAt, Expired: k.expired}
	if s := k.current; s != nil {
		state.Confirmed = s.confirmed
		state.NearLimit = s.nearLimit()
	}
	return state
}

// Deadline returns when to call Expire, or [Never].
func (k *Keyring) Deadline() time.Duration {
	at := Never
	if !k.expired {
		at = after(k.dueAt, k.expireAfter)
	}
	if k.others != nil {
		for _, s := range k.others.previous {
			at = min(at, s.dropAt)
		}
	}
	return at
}

// Expire drops the previous sessions whose time is up. It reports true if the current
// keys have just expired, so that a peer cannot put off the next handshake for ever.
func (k *Keyring) Expire(now time.Duration) (expired bool) {
	expired = !k.expired && now >= after(k.dueAt, k.expireAfter)
	k.expired = k.expired || expired
	o := k.others
	if o == nil {
		return expired
	}
	o.previous = slices.DeleteFunc(o.previous, func(s *Session) bool {
		over := expired || s.dropAt <= now
		if over {
			k.drop(s)
		}
		return over
	})
	if len(o.previous) == 0 && o.next == nil {
		k.others = nil
	}
	return expired
}

// Clear drops all sessions.
func (k *Keyring) Clear() {
	k.drop(k.current)
	if o := k.others; o != nil {
		k.drop(o.next)
		for _, s := range o.previous {
			k.drop(s)
		}
	}
	k.Init(KeyringConfig{RekeyAfterTime: k.rekeyAfter, ExpireAfterTime: k.expireAfter, Dropped: k.dropped})
}

// Header returns what the header of the next packet has to tell the peer: its index for
// the current session, and the counter. The error is [ErrNoKeys].
func (k *Keyring) Header() (index uint32, counter uint64, err error) {
	if k.current == nil || k.expired {
		return 0, 0, ErrNoKeys
	}
	return k.current.remote, k.current.counter, nil
}

// Seal encrypts packet in place, from headerSize on, and appends the tag of [wire.TagSize]
// bytes, for which packet must have the capacity. The header is authenticated, and stays
// readable. The packet counts as data, unless its plaintext is empty.
//
// The error is [ErrNoKeys], [ErrUnsafeKey], [ErrExhausted], [io.ErrShortBuffer], or
// [ErrMalformed] if headerSize is out of range.
func (k *Keyring) Seal(now time.Duration, packet []byte, headerSize int) ([]byte, error) {
	s := k.current
	switch {
	case s == nil || k.expired:
		return nil, ErrNoKeys
	case s.send == nil:
		return nil, ErrUnsafeKey
	case headerSize < 0 || headerSize > len(packet):
		return nil, ErrMalformed
	case cap(packet)-len(packet) < wire.TagSize:
		return nil, io.ErrShortBuffer
	case s.Exhausted():
		k.Use(now, true)
		return nil, ErrExhausted
	}
	n := len(packet) - headerSize
	packet = packet[:len(packet)+wire.TagSize]
	s.seal(packet[:headerSize], packet[headerSize:], n)
	if n > 0 {
		k.Use(now, false)
	}
	return packet, nil
}

// Open is the reverse of Seal, given the index and the counter that the caller has read from
// the header. It decrypts in place, and leaves [Packet.Type] zero. [Packet.Newest] is true
// only in the current session. Previous keys are kept for 3 s after the peer has used new ones.
//
// The errors are those of [Session.Open].
func (k *Keyring) Open(now time.Duration, packet []byte, headerSize int, index uint32, counter uint64) (Packet, error) {
	if headerSize < 0 || len(packet)-wire.TagSize < headerSize {
		return Packet{}, ErrMalformed
	}
	s := k.Find(index)
	if s == nil {
		return Packet{}, ErrWrongIndex
	}
	p, err := s.open(packet[:headerSize], packet[headerSize:], counter)
	if err != nil {
		return Packet{}, err
	}
	k.Confirm(now, s, defaultRetain)
	p.Newest = p.Newest && (s == k.current || s.crossed)
	if len(p.Plaintext) > 0 {
		k.Use(now, false)
	}
	return p, nil
}
