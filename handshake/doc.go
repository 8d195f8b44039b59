// Package handshake agrees on two session keys in one round trip, over anything
// that carries datagrams. The initiator, who knows the responder's public key,
// sends an "init" and gets a "response". The pattern is Noise IK, run by
// github.com/flynn/noise, with defences against floods and replays.
//
// The package starts no goroutine, owns no socket and reads no clock. Packets,
// time and randomness are handed in. Timer time, called now, is a duration from
// any fixed origin; wall time is passed apart and only judges timestamps.
//
// A client makes an [Initiator], sends [Initiator.Init] until it is answered,
// and hands in the cookie reply or the response.
//
// A server needs only a [Responder] and a rule against replays. One that faces
// the open network works in steps, so that its socket loop does no Diffie-Hellman:
//
//  1. [Gate.CheckMAC1] drops junk: MAC1 shows that the sender knows our key.
//  2. [InitMemory.Lookup] spots an init that has been answered already.
//  3. Under load, an init that fails [Gate.CheckMAC2] gets only
//     [Gate.AppendCookieReply]: MAC2 shows that the sender receives at its address.
//  4. Off the loop, [Responder.ConsumeInit] tells who is calling.
//  5. If that key is welcome, [InitMemory.Add] makes sure that the init counts
//     once, and [Pending.Respond] gives the response and the keys.
//
// Each side spends five X25519 operations: one ephemeral key and four secrets.
//
// Another protocol can choose its own prologue, the bytes that stand for a
// peer's address, the 12 bytes that an init carries and the rule that judges
// them, and a payload for the response. A prologue keeps protocols apart, but is no
// secret: it never enters the keys. A pre-shared key does (Noise's IKpsk2), so
// recorded sessions stay secret even if X25519 is broken. [Result.Hash] names the
// handshake, for channel binding.
//
// The packets and the defaults are those of the Wiresocket protocol. "v1" is that
// protocol as published, and "§" cites a section of its specification. Its key
// derivation has keyed BLAKE2s where Noise has HMAC, so a stock Noise peer derives
// other keys unless both configs set StandardNoise. The Noise messages then lie between
// our header, of 8 bytes in an init and 12 in a response, and the two MACs at the end.
// The code has had no outside security audit.
package handshake
