package crypto

import "sync"

// maxKeptSecrets is how many peers' secrets a [PrivateKey] keeps. One more replaces any one of them.
const maxKeptSecrets = 4096

// keptSecrets are the X25519 secrets that a private key shares with peers that it has met.
type keptSecrets struct {
	mu     sync.Mutex
	byPeer map[PublicKey][KeySize]byte
}

func (k *keptSecrets) find(peer PublicKey) (secret [KeySize]byte, ok bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	secret, ok = k.byPeer[peer]
	return secret, ok
}

func (k *keptSecrets) add(peer PublicKey, secret [KeySize]byte) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.byPeer == nil {
		k.byPeer = make(map[PublicKey][KeySize]byte)
	}
	if _, known := k.byPeer[peer]; !known && len(k.byPeer) == maxKeptSecrets {
		for other := range k.byPeer { // starts at a random entry
			delete(k.byPeer, other)
			break
		}
	}
	k.byPeer[peer] = secret
}

// A StaticSecret is the X25519 secret of two long-term keys, which is the same in each of their
// handshakes. Printing one does not show it. The zero value is no secret.
type StaticSecret struct {
	key    PrivateKey
	peer   PublicKey
	secret func() [KeySize]byte // a closure, for the reason that PrivateKey has one
	kept   bool                 // it was found, and not computed
}

// StaticDH is [PrivateKey.DH] for a peer's long-term key. It costs no multiplication if
// [StaticSecret.Keep] has been called for that peer, on k or on a copy of k. It is safe for concurrent use.
func (k PrivateKey) StaticDH(peer PublicKey) (StaticSecret, error) {
	if k.IsZero() {
		return StaticSecret{}, errNoKey
	}
	secret, kept, err := k.findOrDH(peer.Canonical())
	if err != nil {
		return StaticSecret{}, err
	}
	return StaticSecret{key: k, peer: peer.Canonical(), secret: func() [KeySize]byte { return secret }, kept: kept}, nil
}

func (k PrivateKey) findOrDH(peer PublicKey) (secret [KeySize]byte, kept bool, err error) {
	secret, kept = k.key().kept.find(peer)
	if !kept {
		secret, err = k.DH(peer)
	}
	return secret, kept, err
}

// Bytes returns the secret, or zeros for none. Pass it through a KDF before use.
func (s StaticSecret) Bytes() [KeySize]byte {
	if s.secret == nil {
		return [KeySize]byte{}
	}
	return s.secret()
}

// Keep has the private key remember the secret, as one of at most 4,096. Call it only once the
// peer has proved that it has its key, or anyone could push the others out.
func (s StaticSecret) Keep() {
	if s.secret != nil && !s.kept {
		s.key.key().kept.add(s.peer, s.secret())
	}
}

// Reject is for a peer that has failed that proof. It does the multiplication that StaticDH
// may have spared, so that a forger cannot tell from the time which peers are known.
func (s StaticSecret) Reject() {
	if s.kept {
		_, _ = s.key.DH(s.peer) // only its time matters
	}
}
