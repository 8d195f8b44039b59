// Package reliability holds the parts that make a datagram protocol reliable
// and fair to the network. It knows no wire format: it deals in uint64 numbers,
// ranges of them, and sizes in bytes. Each part can be used alone.
//
// [Engine] joins them. It asks each [Source] for what it has to send, passes the
// packets to a [Sink] when the network has room, and tells the sources what arrived.
// A [Congestion] controller sets its window and its rate. Start there: a protocol
// supplies its sources and its sink, and parses the packets that it receives.
//
// The Engine's parts are these. [Path] records packets, finds the lost ones by time
// (RFC 8985, RFC 9002) and says how much may be sent. It is built from an [RTT]
// estimator, a congestion controller and a [TokenBucket]. [Packetizer] remembers what
// each packet carried, and [AckTimer] says when to acknowledge.
//
// The other parts are for writing a source. [Sender] tracks which units of a stream,
// be they bytes or messages, are still to be acknowledged or resent. [Receiver] tracks
// which have arrived, [AckLog] says what to acknowledge, and [Credit] sizes the window.
//
// Nothing here reads a clock, starts a goroutine or takes a lock. An instant is
// a [time.Duration] from any fixed origin, never negative and never going back.
// A value belongs to one goroutine at a time, and must not be copied once used.
// Numbers do not wrap: a format with short numbers widens them first.
//
// The package needs only the standard library. Where a comment has a "§", it cites
// the specification of Wiresocket v1, one of the protocols built on these parts.
package reliability
