// Package plain carries the channels of a channel.Set in the frames of Wiresocket v1, the
// protocol as published. "§" cites a section of its specification.
//
// v1 cuts each channel's reliable events into numbered frames of whole events, and its ACKs
// name those frames and not packets. A [Source] therefore writes and reads the ACKs itself,
// and its [Receipt] says which packets they stand for. A frame that exceeds a packet leaves in
// fragments, which the owner joins again before it calls [Source.Receive].
package plain
