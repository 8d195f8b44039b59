package crypto

import (
	"encoding/binary"
	"time"
)

// taiEpoch is the label of the Unix epoch. §4.1 adds no leap seconds to it.
const taiEpoch = 1 << 62

// Timestamp is a TAI64N label: 8 bytes of seconds and 4 of nanoseconds, both
// big-endian (§4.1).
type Timestamp [12]byte

// NewTimestamp returns the label of t.
func NewTimestamp(t time.Time) (ts Timestamp) {
	binary.BigEndian.PutUint64(ts[:8], uint64(t.Unix())+taiEpoch)
	binary.BigEndian.PutUint32(ts[8:], uint32(t.Nanosecond()))
	return ts
}

// Unix returns the label's whole seconds since the Unix epoch.
func (ts Timestamp) Unix() int64 { return int64(binary.BigEndian.Uint64(ts[:8]) - taiEpoch) }

// Nanoseconds returns the last four bytes as they are. A peer can put 10^9 or
// more there.
func (ts Timestamp) Nanoseconds() uint32 { return binary.BigEndian.Uint32(ts[8:]) }

// Time returns the instant. Nanoseconds out of range do not carry into the
// seconds.
func (ts Timestamp) Time() time.Time {
	return time.Unix(ts.Unix(), int64(min(ts.Nanoseconds(), 999_999_999)))
}
