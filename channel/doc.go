// Package channel carries 256 channels of events over one link that may lose,
// repeat and reorder packets (§10.1, §11). Each channel sends reliably or not, as
// its sender chooses. Small events share packets, large ones are cut up, and
// channels take turns by priority and then by bytes.
//
// A [Mux] does no I/O, starts no goroutine and reads no clock. It does not know
// what carries its frames. Its owner
//
//   - calls [Mux.Advance] and then [Mux.Pull] for as long as the link takes packets;
//   - hands it what arrives, through [Mux.ReceiveFrame] or [Mux.ReceiveItem];
//   - tells it the fate of tracked packets, through [Mux.Acked] and [Mux.Lost].
//     A Mux is a [reliability.Observer], so a [reliability.Path] can do that.
//
// There is one engine and two encodings. A channel's reliable events form a
// stream of bytes. Plain v1 cuts the stream into numbered frames of whole events,
// which the Mux acknowledges itself. The extended profile cuts it anywhere, into
// pieces with offsets, and leaves it to the owner to acknowledge packets.
//
// Time is a [time.Duration] since any fixed origin.
package channel
