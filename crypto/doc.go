// Package crypto holds the primitives of a WireGuard-like protocol: X25519 keys
// with their text forms, BLAKE2s as hash, MAC and KDF, an AEAD whose nonce is a
// packet counter, XChaCha20-Poly1305, and TAI64N timestamps.
//
// The algorithms come from the standard library and golang.org/x/crypto. This
// package fixes how they are put together and gives each kind of key its own
// type, so that a [PrivateKey] or a [PresharedKey] can neither stand in for a
// [PublicKey] nor end up in a log. It knows nothing of packets and serves other
// protocols as well.
//
// An [AEAD] has one user at a time. Everything else is safe for concurrent use.
//
// The constructions are those of the Wiresocket protocol, and "§" cites a section
// of its v1 specification. The code has had no outside security audit.
package crypto
