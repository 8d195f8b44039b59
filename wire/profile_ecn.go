package wire

import (
	"encoding/binary"
	"math"
)

// ECNCounts is the content of an [ItemECN]: how many of the packets that its sender has
// taken in, over the whole connection, arrived with each ECN mark (RFC 9000 section 13.4.1).
// It stays comparable.
type ECNCounts struct{ ECT0, ECT1, CE uint64 }

// MaxECNCountsSize is the most bytes that [ECNCounts.Append] adds.
const MaxECNCountsSize = 3 * binary.MaxVarintLen64

// Append appends the counts to dst.
func (c *ECNCounts) Append(dst []byte) []byte {
	dst = binary.AppendUvarint(dst, c.ECT0)
	dst = binary.AppendUvarint(dst, c.ECT1)
	return binary.AppendUvarint(dst, c.CE)
}

// ParseECNCounts reads the data of an [ItemECN], and ignores bytes after the counts.
func ParseECNCounts(b []byte) (ECNCounts, error) {
	r := varints{b: b}
	var c ECNCounts
	c.ECT0 = r.next(math.MaxUint64)
	c.ECT1 = r.next(math.MaxUint64)
	c.CE = r.next(math.MaxUint64)
	if r.bad {
		return ECNCounts{}, errItem
	}
	return c, nil
}
