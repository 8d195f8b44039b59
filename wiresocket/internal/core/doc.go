// Package core is Wiresocket's connection logic, without I/O: dialling,
// attaching, rekeying, roaming, resuming and closing, on top of the layers.
//
// It starts no goroutine, owns no socket and reads no clock, so the same code runs
// under the driver of package wiresocket and in a deterministic simulation:
//
//	datagrams -> Input.Receive -> Conn (transport opens, channel orders)
//	Conn.Pull (channel fills, reliability admits, transport seals) -> Output -> datagrams
//
// After anything has happened to a Conn, its [Runner] must call [Conn.Pull], and
// call it again at [Conn.Deadline].
//
// Each Conn has a lock, which the caller of its methods holds. [Input] and [Server]
// take it themselves. A Conn's lock comes before its Server's, and no code holds
// two Conns' locks.
package core
