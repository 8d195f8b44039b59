// Package transport encrypts and authenticates datagrams between two peers. It is
// handed keys, and knows neither how they were agreed nor what carries its packets.
// Each of its parts can be used alone:
//
//   - [Session] seals and opens packets in place, and refuses replays.
//   - [ReplayWindow] is its record of counters, at any width.
//   - [Keyring] holds a connection's sessions through its rekeys, says when keys are
//     due or have expired, and seals and opens under a header of the caller's own.
//   - [Route] follows the peer to a new address, and limits what is sent there until
//     the address is validated.
//   - [Fragmenter] cuts a frame, a message of the layer above, that exceeds one
//     packet. [Reassembler] joins the fragments within limits on count, bytes
//     and time.
//   - [Timers] tells when to send a keepalive, give up and rekey.
//
// The package starts no goroutine, owns no socket and reads no clock. Time is a
// [time.Duration] since any fixed origin, passed in as now, and must not go
// back; [Never] is no deadline. A value has one user at a time. In steady state
// nothing is allocated per packet or per frame of up to 4 MiB.
//
// Packets may be lost or reordered; repairing that is for a layer above.
//
// The packets and the defaults are those of the Wiresocket protocol. "v1" is that
// protocol as published, and "§" cites a section of its specification.
package transport
