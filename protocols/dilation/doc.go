// Package dilation connects two programs that share a short code, by Magic
// Wormhole's Dilation protocol. They meet at a mailbox server, turn the code into a
// key, and connect over TCP, directly or through a relay. When that connection
// breaks they make another, and nothing is lost.
//
// One side calls [Allocate] and passes on its [Wormhole.Code]; the other calls
// [Join]. Either can then [Wormhole.Dial] subchannels, which are [net.Conn]s, and
// accept them from [Wormhole.Listener].
//
// The protocol has no close message: a peer that has left looks like one that will come
// back, so agree on the end in the application, and use deadlines. It has no flow
// control per subchannel either, so one that nobody reads holds up the others
// in its direction.
//
// Dilation runs over TCP, and is not built on Wiresocket's layers. It takes only two
// helpers for blocking calls from them, batchio/drive's Signal and Deadline.
//
// All methods may be called from any goroutine.
package dilation
