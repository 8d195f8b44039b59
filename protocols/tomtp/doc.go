// Package tomtp implements TomTP version 0, which authenticates nobody. It protects
// against a passive observer only: anyone can claim any key, and whoever sees a first
// packet can answer it and become the peer, even if the server's key was known. Never
// authorise on [Conn.ClaimedKey]. If you need to know who is at the other end, use
// package wiresocket.
//
// TomTP carries encrypted, reliable streams over UDP. [Dial] and [Listen] give a
// [Conn], and each [Stream] on it is a [net.Conn]. All are safe for concurrent use.
// A connection follows its peer to a new address, and holds no goroutine while idle,
// apart from the one that reads its socket.
//
// The packets are those of TomTP's document. It leaves most of the transport open, so
// that is our own, and there was no other implementation to test it against.
//
// Of Wiresocket's layers, the package uses batchio for its sockets and timers, crypto
// for X25519 and the cipher, reliability for loss detection and congestion control,
// and transport for the replay window and the peer's address.
package tomtp
