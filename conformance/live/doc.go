// Package live grades a running implementation of Wiresocket v1 from the outside.
// It plays the other end by a script, packet by packet, and so can send what no
// honest peer would: replays, forgeries, and frames out of order.
//
// The peer under test must return each event on its channel, with the same type and
// payload: unsequenced on channels 0 to 4, and reliably on the others. [GradeServer]
// dials such a peer, and [GradeClient] waits for one to dial in. Both run on any
// batchio.Conn, a simulated one included. docs/conformance.md lists the checks.
//
// The path must not lose packets, since a lost one looks like a fault of the peer.
// Traffic goes to one address, and a check that has sent 1 MiB or 10,000 datagrams
// ends as failed.
package live
