// Package drive holds what every protocol needs between a core without I/O and
// its blocking calls.
//
// A [Pump] sends what a core has and wakes it at its deadlines, and calls wait on a
// [Signal], with a context or a deadline. Neither has a goroutine of its own.
// Whoever causes work does it, be that the application, the socket's loop or a timer.
//
// None of them ever waits in a write: a [Writer] queues what its socket cannot take
// at once. A [Sender] is a Pump for a core that has a lock of its own, and a
// [WaitQueue] is a Signal for calls that wait for different things. A [Gather] runs many
// Senders, and writes their packets in shared system calls; a [RunQueue] does that for many goroutines.
// With a [Reader], a blocked call reads the socket itself.
//
// [Dispatch] reads a socket. Where connections share one, [Demux] gives each its datagrams,
// a [Table] finds them, a [WorkQueue] does the cryptography of handshakes on other goroutines,
// and an [AcceptQueue] holds the new connections.
//
// A [Loop] is a Pump with a socket to itself, which it also reads and closes: the
// whole driver of a client or a server. A [Queue] holds datagrams meanwhile.
package drive
