package core

import (
	"fmt"
	"time"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/wire"
)

// A profile is the dialect that a connection speaks: plain v1 or the extended profile. A
// handshake chooses it, and no code outside this file and the profiles' own asks which it is.
type profile interface {
	// beginSession follows each handshake, once its keys are installed. It opens the
	// connection, or has it go on under the new keys.
	beginSession(now time.Duration, t *terms)
	// receive takes in an authentic packet, in any state of the connection.
	receive(now time.Duration, in *Input, a *arrival)
	// runTimers runs at the start of each Pull of an open connection.
	runTimers(now time.Duration)
	// deadline returns when runTimers next has work.
	deadline() time.Duration
	// takesProbes reports whether the peer is likely to answer probes of the packet size.
	takesProbes() bool
	// sendClose tells the peer that the connection has ended, and reports whether the
	// peer will answer that.
	sendClose(now time.Duration, reason *wire.Close) (answerable bool)
}

// terms are what a handshake has agreed.
type terms struct {
	newProfile         func(*Conn) profile
	cipher             crypto.Cipher
	authenticateHeader bool
	// resumable says that the session can take over a connection that the server holds.
	resumable bool

	// The server's, in the extended profile.
	params     wire.Params
	extensions wire.Extensions

	decision *Decision // on a server: of the application, if that comes before the response
}

var (
	plainTerms    = terms{newProfile: newPlainProfile}
	extendedTerms = terms{newProfile: newExtendedProfile, authenticateHeader: true, resumable: true}
)

// offer returns how a client's init offers the extended profile: by a mark on its ephemeral
// key, and by flags in the nanoseconds of its timestamp.
func (c *Conn) offer() (mark bool, timestamp crypto.Timestamp) {
	wall := c.endpoint.wall()
	if c.cfg.V1Only {
		return false, crypto.NewTimestamp(wall)
	}
	flags := time.Duration(wire.OfferRefusal)
	if c.cfg.AES {
		flags |= wire.OfferAES | wire.OfferBlockLimit
	}
	if c.cfg.PostQuantum != PostQuantumOff {
		flags |= wire.OfferPostQuantum
	}
	if c.state == dialling {
		flags |= wire.OfferNew
	}
	return true, crypto.NewTimestamp(wall.Truncate(time.Second).Add(flags))
}

// offers reports whether an init has a flag. In an unmarked one the nanoseconds are just that.
func offers(p *handshake.Pending, flag uint32) bool {
	return p.Marked && p.Timestamp.Nanoseconds()&flag != 0
}

// answerOffer returns a server's terms for an init, and the payload of its response.
func answerOffer(cfg *Settings, instance uint32, p *handshake.Pending) (t terms, payload []byte) {
	if !p.Marked || cfg.V1Only {
		return plainTerms, nil
	}
	t = extendedTerms
	if cfg.AES && offers(p, wire.OfferAES) {
		t.cipher = crypto.AES256GCM
	}
	t.params = cfg.params()
	t.params.Cipher = uint32(t.cipher)
	t.params.Instance = instance
	t.extensions = cfg.extensions(true)
	if t.cipher == crypto.AES256GCM && offers(p, wire.OfferBlockLimit) {
		t.extensions.Features |= uint32(featureBlockLimit)
	}
	if cfg.PostQuantum != PostQuantumOff && offers(p, wire.OfferPostQuantum) {
		t.extensions.Features |= uint32(FeaturePostQuantum)
	}
	return t, t.extensions.Append(t.params.Append(nil))
}

// postQuantum reports whether a key exchange follows the handshake.
func (t *terms) postQuantum() bool { return Features(t.extensions.Features)&FeaturePostQuantum != 0 }

// featureBlockLimit says, in a response, that the session's AES keys are limited by the blocks that they seal.
const featureBlockLimit Features = 64

func (t *terms) countsBlocks() bool { return Features(t.extensions.Features)&featureBlockLimit != 0 }

var errUnusableResponse = fmt.Errorf("%w: the server's response has unusable parameters", channel.ErrViolation)

// readAnswer returns a client's terms, from the payload of the server's response. The offer and
// the answer are both in the handshake's transcript, so nobody on the path can weaken either.
func (c *Conn) readAnswer(payload []byte) (terms, error) {
	t, err := parseAnswer(c.cfg, payload)
	switch {
	case err != nil || t.extensions.Refusal != 0:
		return t, err
	case !t.postQuantum() && (c.cfg.PostQuantum == PostQuantumRequired || c.exchanged):
		return terms{}, errNoPostQuantum
	case t.cipher != crypto.AES256GCM && c.cfg.RequireAES:
		return terms{}, errNoAES
	case !t.resumable && c.cfg.RequireExtended:
		return terms{}, errNoExtended
	default:
		return t, nil
	}
}

func parseAnswer(cfg *Settings, payload []byte) (terms, error) {
	if len(payload) == 0 {
		return plainTerms, nil
	}
	t := extendedTerms
	var paramsErr, extensionsErr error
	t.params, paramsErr = wire.ParseParams(payload)
	t.extensions, extensionsErr = wire.ParseExtensions(payload)
	t.cipher = crypto.Cipher(t.params.Cipher)
	_, usable := peerLimits(&t.params)
	unoffered := cfg.V1Only || t.cipher == crypto.AES256GCM && !cfg.AES || t.postQuantum() && cfg.PostQuantum == PostQuantumOff
	if paramsErr != nil || extensionsErr != nil || !usable || unoffered {
		return terms{}, errUnusableResponse
	}
	return t, nil
}
