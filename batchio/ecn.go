package batchio

// ECN is the field for explicit congestion notification in a datagram's IP header
// (RFC 3168 section 5).
type ECN uint8

// The values of the field.
const (
	NotECT ECN = iota // unmarked: a congested router drops the datagram
	ECT1              // as ECT0, for senders that follow RFC 9331
	ECT0              // the sender slows down for CE, so a router may set that instead of dropping
	CE                // a router was congested
)

// ecnMask selects the field from the IPv4 type of service or the IPv6 traffic class.
const ecnMask = 3
