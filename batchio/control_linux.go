package batchio

import "github.com/wiresocket-go/stack/batchio/cmsg"

// sendControlSize is the most that our control messages take, for a marked train from an IPv6 address.
const sendControlSize = 88

// parseControl sets m's segment size, local address and ECN field from the control messages in b.
func parseControl(m *Message, b []byte, layout cmsg.Layout) {
	r := layout.Parse(b)
	if r.SegmentSize < len(m.Data) {
		m.SegmentSize = r.SegmentSize
	}
	m.Local = withZone(r.Local, r.Interface)
	m.ECN = ECN(r.ECN)
}

// appendControl appends the control messages for m's segment size and local address.
func appendControl(b []byte, m *Message) []byte {
	if size := m.segment(); size < len(m.Data) {
		b = cmsg.Native().AppendSegmentSize(b, uint16(size))
	}
	if !m.Local.IsValid() {
		return b
	}
	return cmsg.Native().AppendSource(b, m.Local, zoneIndex(m.Local))
}
