// Package stream carries the byte streams of one link, beside the channels of a [state.Set]
// whose limits, budget and turns they share. Package channel exports it, and documents its calls.
//
// A write takes only bytes for which the peer has given credit. So whatever is queued can be
// sent without the peer's application, and a stream's size is settled once it has been written.
package stream
