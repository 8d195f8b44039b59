// Package drive holds what every protocol needs between a core without I/O and
// its blocking calls: a [Pump] that connects the core to a socket and the clock,
// and a [Signal] on which calls wait, with a context or a deadline.
//
// Neither has a goroutine of its own. Whoever causes work does it, be that the
// application, the socket's loop or a timer.
package drive
