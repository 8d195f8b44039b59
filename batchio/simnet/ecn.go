package simnet

import "github.com/wiresocket-go/stack/batchio"

// An ECNFault is a way in which a path mistreats datagrams whose ECN field is set. It acts
// behind the bottleneck, so also on the marks of the link's own queue.
type ECNFault uint8

// The faults. The zero value is none.
const (
	ECNCleared     ECNFault = iota + 1 // they arrive unmarked
	ECNSwapped                         // ECT(0) arrives as ECT(1), and the reverse
	ECNAlwaysCE                        // they arrive as CE, although nothing is congested
	ECNDropped                         // they vanish
	ECNOverwritten                     // every datagram arrives as CE, even an unmarked one
)

// rewrite returns the field with which a datagram arrives.
func (f ECNFault) rewrite(ecn batchio.ECN) batchio.ECN {
	switch {
	case f == ECNCleared:
		return batchio.NotECT
	case f == ECNSwapped && ecn == batchio.ECT0:
		return batchio.ECT1
	case f == ECNSwapped && ecn == batchio.ECT1:
		return batchio.ECT0
	case f == ECNAlwaysCE && ecn != batchio.NotECT, f == ECNOverwritten:
		return batchio.CE
	}
	return ecn
}
