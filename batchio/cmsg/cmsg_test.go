package cmsg

import (
	"net/netip"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestAppendingWithinCapacityAllocatesNothing(t *testing.T) {
	l, addr, b := Native(), netip.MustParseAddr("2001:db8::1"), make([]byte, 0, 88)
	assert.Zero(t, testing.AllocsPerRun(10, func() {
		l.Parse(l.AppendTrafficClass(l.AppendSource(l.AppendSegmentSize(b, 1200), addr, 0), addr, 2))
	}))
}

// No bytes behind a valid message yield a value that is out of range.
func FuzzParse(f *testing.F) {
	addr := netip.MustParseAddr("fe80::1")
	f.Add(true, false, Layout{Word64: true}.AppendTrafficClass(nil, addr, 0xff))
	f.Add(false, true, []byte{0xff, 0xff, 0xff, 0xff, 0, 0, 0, 17, 0, 0, 0, 104})
	f.Fuzz(func(t *testing.T, word64, bigEndian bool, tail []byte) {
		l := Layout{Word64: word64, BigEndian: bigEndian}
		head := l.AppendSource(nil, addr, 7)
		assert.Equal(t, Received{Local: addr, Interface: 7}, l.Parse(head))
		r := l.Parse(append(head, tail...))
		assert.GreaterOrEqual(t, r.SegmentSize, 0)
		assert.LessOrEqual(t, r.ECN, uint8(ecnMask))
		assert.False(t, r.Local.IsMulticast())
	})
}
