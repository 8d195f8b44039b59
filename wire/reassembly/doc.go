// Package reassembly joins fragments into frames, within limits on count, bytes and time.
// A fragment is a [wire.FragmentHeader] and then data.
//
// The package reads no clock. Time is a [time.Duration] since any fixed origin, and must
// not go back. In steady state it allocates nothing for a frame of up to 4 MiB.
// "§" cites a section of the specification of Wiresocket v1.
package reassembly
