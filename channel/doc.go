// Package channel carries 256 channels of events, which are messages with a type
// byte, over one link that may lose, repeat and reorder packets. Each channel
// sends reliably or not, as its sender chooses. Small events share packets, large
// ones are cut up, and channels take turns by priority and then by bytes.
//
// The application sends and receives on a [Channel], and a [Set] holds all channels of
// one end. There are two ways to connect a Set to a link:
//
//   - An [Endpoint] does all of it, in three calls: Receive, Pull and Deadline.
//   - A protocol with its own packet header attaches [Acks] and the Set to a
//     [reliability.Engine], beside sources of its own.
//
// Beside its channels, a Set in the extended profile can carry [Streams], which are many and
// carry bytes.
//
// The package does no I/O and no cryptography, starts no goroutine and reads no clock.
// Time is a [time.Duration] since any fixed origin, and must not go back.
//
// A channel's reliable events form a stream of bytes, which has one of two encodings:
//
//   - "v1" is the Wiresocket protocol as published, and "§" cites a section of its
//     specification. It cuts the stream into numbered frames of whole events.
//     [Set.StartPlain] chooses it, and package [plain] implements it.
//   - The "extended profile" is this project's addition. It cuts the stream anywhere,
//     into pieces with offsets, and its ACKs name packets. [Set.Start] chooses it,
//     and an Endpoint always uses it.
package channel
