// Package handshake agrees on two session keys in one round trip, with the
// Noise IK handshake of the Wiresocket protocol (§5) and its defences against
// floods and replays (§6). github.com/flynn/noise runs the pattern.
//
// The package starts no goroutine, owns no socket and reads no clock. Packets,
// time and randomness are handed in. Timer time, called now, is a duration from
// any fixed origin; wall time is passed apart and only judges timestamps.
//
// A client makes an [Initiator], sends [Initiator.Init] until it is answered,
// and hands in the cookie reply or the response.
//
// A server works in steps, so that its socket loop does no Diffie-Hellman:
//
//  1. [Gate.CheckMAC1] drops junk.
//  2. [InitMemory.Lookup] spots an init that has been answered already.
//  3. Under load, an init that fails [Gate.CheckMAC2] gets only
//     [Gate.AppendCookieReply].
//  4. Off the loop, [Responder.ConsumeInit] tells who is calling.
//  5. If that key is welcome, [InitMemory.Add] makes sure that the init counts
//     once, and [Pending.Respond] gives the response and the keys.
//
// Each side spends five X25519 operations: one ephemeral key and four secrets.
//
// Another protocol can choose its own prologue, the bytes that stand for a
// peer's address, the 12 bytes that an init carries and the rule that judges
// them, and a payload for the response.
//
// The key derivation is not standard Noise: §2.1 has keyed BLAKE2s where Noise
// has HMAC. A stock Noise peer derives other keys.
package handshake
