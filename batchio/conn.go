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
