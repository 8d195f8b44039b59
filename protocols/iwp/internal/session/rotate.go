package session

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/protocols/iwp/codec"
	"github.com/wiresocket-go/stack/protocols/iwp/internal/inner"
)

const oldKeyMillis = 5000

var errStaleRotation = errors.New("rotation under an old key")

// sendKeys stay on the current key until the peer has acknowledged the next.
type sendKeys struct {
	current, next *codec.Cipher
	offer         inner.Rotate  // of next
	at            time.Duration // when to send an r, new or repeated
}

// Rotate begins a rotation of the sending key, unless one is under way.
func (s *Session) Rotate(now time.Duration) {
	if s.tx.next == nil {
		s.tx.at = now
	}
}

func (s *Session) expireRotation(now time.Duration) {
	if now < s.tx.at {
		return
	}
	if s.tx.next == nil {
		if err := s.drawNextKey(); err != nil {
			s.End(fmt.Errorf("iwp: rotating: %w", err))
			return
		}
	}
	s.repeat(s.tx.offer.Append(nil))
	s.tx.at = now + s.rto()
}

func (s *Session) drawNextKey() error {
	secret, err := crypto.GenerateKey(s.cfg.Rand)
	if err != nil {
		return err
	}
	offer := inner.Rotate{LifetimeMillis: oldKeyMillis, Key: secret.Public()}
	if _, err := io.ReadFull(s.cfg.Rand, offer.Nonce[:]); err != nil {
		return err
	}
	key, err := codec.Exchange(offer.Key, s.terms.PeerEphemeral, secret, offer.Nonce)
	if err != nil {
		return err
	}
	s.tx.next = codec.NewCipher(key)
	s.tx.offer = offer
	return nil
}

func (s *Session) onRotationAck(now time.Duration, a inner.Ack) {
	if want := s.tx.offer.Ack(); s.tx.next != nil && a.Seq == want.Seq && a.Bitmap == want.Bitmap {
		s.tx = sendKeys{current: s.tx.next, at: drive.After(now, s.cfg.RotateEvery)}
		s.stats.Rotations++
	}
}

// receiveKeys are those that the peer uses, has announced, and has lately used.
type receiveKeys struct {
	current, next, previous *codec.Cipher
	offer                   inner.Rotate // of next
	previousUntil           time.Duration
}

// open returns the inner message and the key that it was sealed under, or nil.
func (k *receiveKeys) open(now time.Duration, packet []byte) ([]byte, *codec.Cipher) {
	k.expire(now)
	for _, key := range [...]*codec.Cipher{k.current, k.next, k.previous} {
		if key == nil {
			continue
		}
		if p, ok := key.Open(packet); ok {
			return p, key
		}
	}
	return nil, nil
}

func (k *receiveKeys) deadline() time.Duration {
	if k.previous == nil {
		return never
	}
	return k.previousUntil
}

func (k *receiveKeys) expire(now time.Duration) {
	if now >= k.deadline() {
		k.previous = nil
	}
}

// promote makes key the current one, if it is the next.
func (s *Session) promote(now time.Duration, key *codec.Cipher) {
	if key == s.rx.next {
		lifetime := time.Duration(s.rx.offer.LifetimeMillis) * time.Millisecond
		s.rx = receiveKeys{current: key, previous: s.rx.current, previousUntil: now + lifetime}
		s.stats.PeerRotations++
	}
}

func (s *Session) onRotate(now time.Duration, r inner.Rotate, under *codec.Cipher) error {
	if under == s.rx.previous {
		return errStaleRotation
	}
	if repeated := s.rx.next != nil && under == s.rx.current && r == s.rx.offer; !repeated {
		allowed := s.spendCurveOps(now, 1)
		if !allowed {
			return errOverLimit
		}
		key, err := codec.Exchange(r.Key, s.terms.Ephemeral.Public(), s.terms.Ephemeral, r.Nonce)
		if err != nil {
			return err
		}
		s.promote(now, under) // this r may be the first packet under the last one's key
		s.rx.next = codec.NewCipher(key)
		s.rx.offer = r
	}
	s.repeat(r.Ack().Append(nil))
	return nil
}
