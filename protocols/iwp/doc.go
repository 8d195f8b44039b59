// Package iwp implements IWP after the 2019 draft, with our completions: messages of
// up to 65,535 bytes over UDP, between peers that prove Ed25519 identities. Each
// message is encrypted and delivered exactly once, but in no set order.
//
// The draft leaves out too much for two readers to agree, so this package talks only
// to itself. It cannot talk to lokinet, which shipped another protocol of the same
// name. Neither our completions nor this code has had an outside review.
//
// [Dial] and [Listener.Accept] each give a [Conn]. The protocol has no message for
// closing, so a peer learns of a close only by timing out, after 25 seconds.
//
// Everything is safe for concurrent use. A call that fails has queued and consumed
// nothing.
//
// Of Wiresocket's layers, the package uses batchio for its sockets and timers,
// reliability for loss detection and congestion control, transport for the replay
// window and the peer's address, and crypto for X25519.
package iwp
