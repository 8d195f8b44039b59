package core

import (
	"net/netip"
	"slices"
	"time"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/transport"
)

// A session is the keys of one handshake.
type session struct {
	*transport.Session
	first     uint64 // the number of its first packet
	index     uint32
	cipher    crypto.Cipher
	confirmed bool          // the peer has used it
	dropAt    time.Duration // once it has been replaced

	// On a server, what the handshake left.
	response    []byte
	origin      netip.AddrPort // the only address that was sent the response, or zero
	respondedAt time.Duration  // Never if the response was repeated
}

func newSession(index uint32, r *handshake.Result, extended bool, cipher crypto.Cipher) *session {
	return &session{index: index, cipher: cipher, dropAt: Never, Session: transport.NewSession(transport.Config{
		SendKey: r.SendKey, RecvKey: r.RecvKey, Cipher: cipher,
		LocalIndex: index, RemoteIndex: r.RemoteIndex, AuthenticateHeader: extended,
	})}
}

// maxAESData is how many packets an AES key seals before data waits for the next key. The
// rest of the 2^23 that RFC 9001 §6.6 allows keep ACKs, keepalives and the close going.
const maxAESData = 1<<23 - 1<<20

// nearLimit reports whether s must carry no more data.
func (s *session) nearLimit() bool {
	return s.cipher == crypto.AES256GCM && s.Counter()-s.first >= maxAESData || s.Exhausted()
}

// A keyring holds the session that sends, and older ones that still receive.
type keyring struct {
	current *session
	old     []*session

	dueAt   time.Duration // since when the keys have been due for replacement, or Never
	askAt   time.Duration // when a server next asks for that, or Never
	expired bool          // current may be used no more
	cipher  crypto.Cipher
}

// maxOldSessions bounds the receive keys kept when rekeys follow each other fast.
const maxOldSessions = 4

// install makes s the session that sends. Packet numbers run on.
func (k *keyring) install(e *Endpoint, s *session) {
	if k.current != nil {
		s.SkipTo(k.current.Counter())
		s.first = s.Counter()
		k.old = append(k.old, k.current)
	}
	if len(k.old) > maxOldSessions || k.expired {
		// A session that the peer never used is the least likely to be needed.
		i := slices.IndexFunc(k.old, func(s *session) bool { return !s.confirmed })
		if k.expired {
			i = len(k.old) - 1
		}
		k.old[max(i, 0)].dropAt = 0
		k.sweep(e, 0)
	}
	k.current, k.cipher, k.dueAt, k.askAt, k.expired = s, s.cipher, Never, Never, false
}

func (k *keyring) find(index uint32) *session {
	if k.current != nil && k.current.index == index && !k.expired {
		return k.current
	}
	for _, s := range k.old {
		if s.index == index {
			return s
		}
	}
	return nil
}

// retireOld sets the time at which the old sessions go.
func (k *keyring) retireOld(at time.Duration) {
	for _, s := range k.old {
		s.dropAt = min(s.dropAt, at)
	}
}

func (k *keyring) sweep(e *Endpoint, now time.Duration) {
	k.old = slices.DeleteFunc(k.old, func(s *session) bool {
		if s.dropAt <= now {
			e.conns.Delete(s.index)
		}
		return s.dropAt <= now
	})
}

func (k *keyring) deadline() time.Duration {
	at := Never
	for _, s := range k.old {
		at = min(at, s.dropAt)
	}
	return at
}

func (k *keyring) clear(e *Endpoint) {
	if k.current != nil {
		e.conns.Delete(k.current.index)
	}
	k.retireOld(0)
	k.sweep(e, 0)
	*k = keyring{cipher: k.cipher, dueAt: Never, askAt: Never}
}

// dataMoved notes that the keys are in real use. Only that makes them due, so
// that an idle connection puts off both its rekey and its expiry (§7.3).
func (c *Conn) dataMoved(now time.Duration) {
	k := &c.keys
	if c.extended && k.dueAt == Never && (now >= c.timers.RekeyAt() || k.current.NeedsRekey()) {
		if k.dueAt = now; c.member != nil {
			k.askAt = now + c.path.PTO() // unless the client gets there by itself
		}
	}
}

// keysExpireAt returns when a client that has not rekeyed loses its session, so
// that it cannot put off being authorised again.
func (c *Conn) keysExpireAt() time.Duration {
	if c.keys.expired {
		return Never
	}
	return after(c.keys.dueAt, c.cfg.Timers.SessionTimeout)
}

// expireKeys stops the use of the keys. A persistent connection waits for new ones.
func (c *Conn) expireKeys(now time.Duration) {
	err := c.timeout("the session's keys have expired and were not replaced; " +
		"the client's key may no longer be allowed, or a clock may be more than 180 s off")
	switch {
	case !c.persistent:
		c.Fail(now, err)
	case !c.extended:
		c.reset(now, err)
	default:
		c.keys.expired, c.keys.dueAt = true, min(c.keys.dueAt, now)
		c.keys.retireOld(now)
		c.interrupt()
	}
}
