// Package simnet is a simulated datagram network whose every chance comes from a seed.
//
// A host is an address with a port. [Network.Connect] joins two hosts by a [Path]:
// a [Pipe] for each direction, which behaves as its [Link] says and can be changed
// at any time. Hosts that share a path compete for it. A datagram meets, in this
// order: the filter, an outage or a fade, the MTU, the policer, the queue and the
// bottleneck, which it shares with cross traffic and which may mark it, a fault of ECN,
// loss, duplication, delay, and a stall. All that is settled when it is sent, so a
// change to a link leaves the datagrams in flight alone.
//
// A Network is driven in one of two ways, which must not be mixed.
//
// Passively, the caller keeps the time and calls [Network.Send], [Network.Next] and
// [Network.Receive]. Nothing runs by itself, and the same calls give the same results.
//
// Through sockets, from [Network.Pair] or [Network.Listen], it follows package time.
// They implement [batchio.Conn] and are made for a [testing/synctest] bubble, in
// which they must then be opened. The seed fixes the fate of each pipe's nth
// datagram; the order in which goroutines send is up to the scheduler.
package simnet
