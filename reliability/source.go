package reliability

import "time"

// Class says what can hold a packet back. Each class is also subject to all that holds
// back the classes before it.
type Class uint8

// The classes, from the least restrained.
const (
	ClassControl     Class = iota // nothing: ACKs, credit and probes
	ClassRateLimited              // the rate limit: data that the peer does not acknowledge
	ClassPaced                    // the pacer: the rest of a packet in several parts
	ClassWindowed                 // the congestion window: all other data
	ClassNone                     // there is nothing to send
)

// A Source has something to put into packets: data, ACKs or control messages. It owns
// the wire format of what it writes. Its methods must not send through the [Engine].
type Source interface {
	// Next runs the source's timers. It returns the least restrained class of what waits
	// to be sent, and when to call it again if nothing happens before, or [Never].
	// It is called for each packet, so it should be cheap.
	Next(now time.Duration) (class Class, wake time.Duration)
	// Fill adds to a packet what [Builder.Allows] and there is room for. It is called for
	// every packet, also for one that another source asked for, and may add nothing.
	Fill(now time.Duration, b *Builder)
	// Acked says that what was passed to [Builder.Track] has arrived. Refs that have one ID
	// and adjacent spans may come as one. It may follow Lost, if the packet was only late.
	Acked(Ref)
	// Lost says that what was passed to [Builder.Track] should be sent again.
	Lost(Ref)
}

// A Ref is a source's note of what it put into a packet. Its meaning is the source's own:
// for instance a stream, and a range of its bytes.
type Ref struct {
	ID   uint64
	Span Range
}

// A Sink takes finished packets. It owns their numbers, keys, address and buffers.
type Sink interface {
	// Begin returns the number of the next packet, and the space for its plaintext if it may
	// take size bytes on the wire. The space is nil if no packet can be sent now. Numbers
	// must ascend, and need not be used up unless Commit follows.
	Begin(size int) (number uint64, plaintext []byte)
	// Commit sends the first n bytes of that space, and returns their size on the wire.
	Commit(n int, o SendOptions) (wireSize int)
}

// SendOptions is what the sources say of a packet, for the [Sink] and the [Engine].
// It stays comparable.
type SendOptions struct {
	// Type is for a format with several types of packet. The Engine does not read it.
	Type uint8
	// Data says that the packet holds the application's data.
	Data bool
	// AckEliciting says that the peer will acknowledge the packet, so it counts against the
	// window (RFC 9002 section 2). [Builder.Track] sets it.
	AckEliciting bool
	// Ambiguous says that the peer's ACK may answer an earlier copy, in a format whose
	// ACKs name data and not packets.
	Ambiguous bool
	// Marked asks the Sink to send the packet as ECT(0). The Engine sets it; see [Engine.EnableECN].
	Marked bool
	// SizeProbe says that the packet tests what size the path carries. Its loss is reported to
	// the sources, but is not congestion and is not counted (RFC 8899 section 3).
	SizeProbe bool
	// Repair is for a source that sends forward error correction. The Engine does not read it.
	Repair RepairRole
}

// RepairRole says what forward error correction has to do with a packet.
type RepairRole uint8

// The roles.
const (
	RepairNone      RepairRole = iota
	RepairWatched              // its loss would be worth repairing
	RepairProtected            // and it has been marked and sized for that
)

// Multipart describes a message that leaves in several datagrams, and that the peer
// acknowledges only as a whole. Each part carries it, and the last is tracked for all.
type Multipart struct {
	_ [0]func() // not comparable, so that it can gain fields of any type

	Parts int           // how many; zero for an ordinary packet
	Size  int           // the bytes of plaintext in all parts together
	Began time.Duration // when the first part left
}

// Conditions is what a [Source] may need to know of the path. It stays comparable.
type Conditions struct {
	RTT    time.Duration // smoothed
	Window int           // the congestion window, in bytes
	Lossy  bool          // a packet was lost within the last 10 seconds
	// Rate is the bytes a second that data of [ClassWindowed] can keep up: the least of the
	// pacing rate, a window in each round trip, and RateLimit. The first two count only once
	// the sender has had more to send than they allowed. Zero means that nothing is known.
	Rate int64
	// RateLimit is the rate of [EngineConfig.RateLimit], or zero.
	RateLimit int64
}
