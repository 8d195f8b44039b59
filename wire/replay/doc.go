// Package replay tells a packet's number from those that have come before, within a
// sliding window. "§" cites a section of the specification of Wiresocket v1.
package replay
