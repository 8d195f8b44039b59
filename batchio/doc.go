// Package batchio sends and receives UDP datagrams in batches, with an address
// for each, and without allocating.
//
// A [Message] is one datagram or a train of equal ones. [Socket.Serve] hands
// what arrives to a function, and [Socket.WriteBatch] sends; a [Batch] gathers
// outgoing datagrams into trains. Code written against [Conn] also runs on the
// simulated network of package simnet, and package drive runs a protocol on a
// Conn and the clock.
//
// # Linux
//
// A batch is one recvmmsg or sendmmsg call, and a train crosses the kernel in
// one piece (UDP_SEGMENT and UDP_GRO). If the kernel or the device refuses a
// train, it is resent as single datagrams and segmentation stays off. Both
// offloads also stay off if a train that the process sends to itself once, on
// loopback, arrives garbled, as it does under some emulators. A socket
// on a wildcard address reports the address that was dialled and can reply from
// it. Serve borrows its buffers while there is something to read, so an idle
// socket holds none.
//
// [Message.ECN] is read and set in both families, also on a dual-stack socket.
// A marked datagram keeps the rest of the traffic class that the socket had when
// it was opened or wrapped. If the kernel refuses a mark, the datagram is resent
// without it and marking stays off.
//
// # Elsewhere
//
// Other systems, and any [net.PacketConn] other than a [*net.UDPConn], get the
// portable path. It makes one call for each datagram, and holds a 64 KiB buffer
// while serving. It neither reads nor sets the ECN field.
//
// A wildcard socket from [Listen] replies from the address that was dialled where
// golang.org/x/net has the control messages: on macOS and Solaris, and for IPv6 on
// the BSDs. On Windows, for IPv4 on the BSDs, and with [Wrap] outside Linux, the
// system chooses the source. There, on a host with several addresses, bind to the
// one that peers dial.
//
// # Errors
//
// An error about one datagram never ends Serve or stops the rest of a batch; it
// is counted in [Stats]. On Linux, and with [Listen] on macOS and Windows, a
// UDP socket asks that datagrams not be fragmented, so one that exceeds the
// interface's MTU fails with [ErrTooLarge].
package batchio
