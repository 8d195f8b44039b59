// Package state holds what the packages channel and channel/plain share: the queues of
// each channel, their turns, their memory and their closing. What differs between the two
// encodings is behind [Profile]. The extended profile is in the piece and credit files.
//
// "§" cites a section of the specification of Wiresocket v1.
package state
