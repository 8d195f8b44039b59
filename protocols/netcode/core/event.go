package core

import "net/netip"

// Peer is one connection of a client to a [Server]. It never comes to mean
// another, even when its slot or id is used again. Its fields do not change.
type Peer struct {
	ID       uint64 // the client id in its token
	Index    int    // its slot
	Addr     netip.AddrPort
	UserData [UserDataSize]byte

	slot *slot
}

// EventKind tells what an [Event] reports.
type EventKind uint8

// Each peer has one Connected, any number of Payload, and one Disconnected, in that order.
const (
	Connected EventKind = iota + 1
	Payload
	Disconnected
)

// Event is something that a server tells the application.
type Event struct {
	Kind    EventKind
	Peer    *Peer
	Payload []byte // of a Payload event
	Err     error  // of Disconnected: ErrDisconnected, ErrTimeout or net.ErrClosed
}

// notice is an Event in the queue.
type notice struct {
	kind EventKind
	slot *slot
}
