// Package transport is the encrypted packet layer of the Wiresocket protocol
// (§7 to §9). It is handed keys and does not know how they were agreed. Each of
// its parts can be used alone:
//
//   - [Session] seals and opens packets in place, and refuses replays.
//   - [ReplayWindow] is its record of counters, at any width.
//   - [Fragmenter] cuts a frame that exceeds one packet, and [Reassembler]
//     joins the fragments within limits on count, bytes and time.
//   - [Timers] tells when to send a keepalive, give up and rekey.
//
// The package starts no goroutine, owns no socket and reads no clock. Time is a
// [time.Duration] since any fixed origin, passed in as now, and must not go
// back; [Never] is no deadline. A value has one user at a time. In steady state
// nothing is allocated per packet or per frame of up to 4 MiB.
//
// Packets may be lost or reordered; repairing that is for a layer above.
package transport
