// Package channel carries 256 channels of events, which are messages with a type
// byte, over one link that may lose, repeat and reorder packets. Each channel
// sends reliably or not, as its sender chooses. Small events share packets, large
// ones are cut up, and channels take turns by priority and then by bytes.
//
// The application sends and receives on a [Channel]. A [Mux] holds all channels of
// one end. It does no I/O and no cryptography, starts no goroutine and reads no
// clock; time is a [time.Duration] since any fixed origin. Its owner
//
//   - calls [Mux.Advance] and then [Mux.Pull] for as long as the link takes packets;
//   - hands it what arrives, through [Mux.ReceiveFrame] or [Mux.ReceiveItem];
//   - tells it the fate of tracked packets, through [Mux.Acked] and [Mux.Lost]. A
//     Mux is a [reliability.Observer], so a [reliability.Path] can do that.
//
// A channel's reliable events form a stream of bytes, for which a [Link] chooses
// one of two encodings:
//
//   - "v1" is the Wiresocket protocol as published, and "§" cites a section of its
//     specification. It cuts the stream into numbered frames of whole events, which
//     the Mux acknowledges itself, in [Mux.PullAck]. A frame that exceeds a packet
//     leaves in fragments, which the owner joins again.
//   - The "extended profile" is this project's addition. It cuts the stream
//     anywhere, into pieces with offsets, and leaves it to the owner to acknowledge
//     packets.
package channel
