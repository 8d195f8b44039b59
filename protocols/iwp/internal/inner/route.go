package inner

import (
	"crypto/ed25519"
	"errors"
	"slices"
)

const (
	routeSize            = 144
	minRoutes, maxRoutes = 2, 7
)

// ErrRoutes reports routes that cannot be sent or accepted.
var ErrRoutes = errors.New("iwp: want 2 to 7 routes, each signed by its source")

// Route is one link in an n. Package iwp describes the fields.
type Route struct {
	Version, Flags                     uint8
	LatencyMillis, Backpressure, Peers uint16
	PublishedMillis                    int64
	Neighbor, Source                   [ed25519.PublicKeySize]byte
	Signature                          [ed25519.SignatureSize]byte
}

func (r *Route) appendSigned(p []byte) []byte {
	p = be.AppendUint16(be.AppendUint16(append(p, r.Version, r.Flags), r.LatencyMillis), r.Backpressure)
	p = be.AppendUint64(be.AppendUint16(p, r.Peers), uint64(r.PublishedMillis))
	return append(append(p, r.Neighbor[:]...), r.Source[:]...)
}

// Sign makes key the source of r, and signs it.
func (r *Route) Sign(key ed25519.PrivateKey) {
	copy(r.Source[:], key[ed25519.SeedSize:])
	copy(r.Signature[:], ed25519.Sign(key, r.appendSigned(nil)))
}

// VerifyRoutes returns nil if routes make a valid n.
func VerifyRoutes(routes []Route) error {
	forged := func(r Route) bool { return !ed25519.Verify(r.Source[:], r.appendSigned(nil), r.Signature[:]) }
	if len(routes) < minRoutes || len(routes) > maxRoutes || slices.ContainsFunc(routes, forged) {
		return ErrRoutes
	}
	return nil
}

// AppendRoutes writes an n.
func AppendRoutes(p []byte, routes []Route) []byte {
	p = append(p, Version, CmdRoutes)
	for i := range routes {
		p = append(routes[i].appendSigned(p), routes[i].Signature[:]...)
	}
	return p
}

// ParseRoutes reads an n, and leaves its signatures to [VerifyRoutes].
func ParseRoutes(p []byte) ([]Route, error) {
	p = p[2:]
	if len(p)%routeSize != 0 {
		return nil, ErrMalformed
	}
	var routes []Route
	for r := range slices.Chunk(p, routeSize) {
		routes = append(routes, Route{
			r[0], r[1], be.Uint16(r[2:]), be.Uint16(r[4:]), be.Uint16(r[6:]), int64(be.Uint64(r[8:])),
			[32]byte(r[16:]), [32]byte(r[48:]), [64]byte(r[80:]),
		})
	}
	return routes, nil
}
