package batchio

import "net/netip"

// A Conn moves batches of datagrams. Others may implement it, so it will gain no
// methods: anything new becomes an interface of its own, which is optional.
type Conn interface {
	// Serve calls handle with each batch that arrives, until Close; then it
	// returns [net.ErrClosed]. Only one Serve may run at a time. The messages and
	// their data belong to the Conn: handle may change them but not keep them.
	Serve(handle func([]Message)) error

	// WriteBatch sends all the messages that it can, and does not keep them. An
	// error about one does not stop the others: the first is returned, to be
	// treated as loss. It is safe for concurrent use.
	WriteBatch([]Message) error

	// LocalAddr returns the address that the Conn is bound to.
	LocalAddr() netip.AddrPort

	// Close ends Serve without waiting for it, so handle may call it.
	Close() error
}

// TryWriter is an optional interface of a [Conn] that can write without waiting. Package drive
// sends on such a Conn from the goroutine that has the packets, and on others through a queue.
type TryWriter interface {
	// TryWriteBatch is WriteBatch, but stops at the first datagram for which it would
	// have to wait. It returns how many datagrams came before that one, sent or failed,
	// counting each of a train. Having to stop is no error.
	TryWriteBatch([]Message) (datagrams int, err error)

	// WritesFor reports whether conn is this very value. A type that embeds a TryWriter
	// inherits TryWriteBatch, which would go round its own WriteBatch; this tells the two apart.
	WritesFor(conn Conn) bool
}

// SizeLimiter is an optional interface of a [Conn] on which a protocol may search for the largest
// datagram that a path carries (RFC 8899). That needs a carrier that drops a datagram which is
// too large, and does not split it.
type SizeLimiter interface {
	// MaxDatagramSize returns the largest datagram that the Conn itself sends whole. A path may
	// carry less. It is zero if that is unknown, or if datagrams may be split on their way.
	MaxDatagramSize() int
}

// ReadLender is an optional interface of a [Conn] that can lend its reading to another goroutine.
// A goroutine that waits for what the next datagram brings is then woken by that datagram itself,
// and not by the goroutine of Serve, which saves waking a thread.
type ReadLender interface {
	// BorrowRead makes the caller the reader if that is possible at once. If it reports true,
	// the caller must call ServeBorrowed without delay, since nothing is read in between.
	BorrowRead() bool

	// ServeBorrowed waits for batches and gives them to the handler of Serve, on the caller's
	// goroutine. It returns after that many batches, after RecallRead, or when the Conn is closed.
	// From that moment Serve reads again. Calls of the handler never overlap.
	ServeBorrowed(batches int)

	// RecallRead ends the loan that is under way, if there is one, and does not wait.
	// Any goroutine may call it, and so may the handler.
	RecallRead()
}
