// Package core is Wiresocket's connection logic, without I/O: dialling,
// attaching, rekeying, roaming, resuming and closing, on top of the layers.
//
// It starts no goroutine, owns no socket and reads no clock, so the same code runs
// under the driver of package wiresocket and in a deterministic simulation:
//
//	datagrams -> Input.Receive -> the link's keys open -> the profile -> channels, engine
//	Conn.Pull -> the engine asks its sources -> the link seals -> Output -> datagrams
//
// A [Conn] joins parts that each have their own state and deadline: its link (keys and
// address), liveness, memory, closer and, on a client, the dialer. Its profile is chosen
// by the handshake, and is the only part that knows the format of frames.
//
// After anything has happened to a Conn, its [Runner] must call [Conn.Pull], and
// call it again at [Conn.Deadline].
//
// Each Conn has a lock, which the caller of its methods holds. [Input] and [Server]
// take it themselves. A Conn's lock comes before its Server's, and no code holds
// two Conns' locks.
package core
