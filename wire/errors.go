package wire

import "errors"

// ErrMalformed matches, with [errors.Is], every error of this package.
var ErrMalformed = errors.New("wire: malformed input")

// malformed is a constant error, so that refusing input allocates nothing.
type malformed string

func (m malformed) Error() string { return "wire: " + string(m) }
func (malformed) Unwrap() error   { return ErrMalformed }

const (
	errUnknownType   malformed = "unknown packet type"
	errWrongType     malformed = "packet is of another type"
	errPacketSize    malformed = "wrong packet size"
	errFragmentSize  malformed = "fragment is shorter than its header"
	errFragmentIndex malformed = "fragment index is not below its count"
	errEmptyFrame    malformed = "frame has no channel byte"
	errEmptyEvent    malformed = "event has no type byte"
	errFieldRange    malformed = "reliability field exceeds 32 bits"
	errFieldNumber   malformed = "field number is out of range"
	errFieldKind     malformed = "unsupported wire type"
	errFieldShort    malformed = "field is cut short"
	errVarint        malformed = "varint is cut short or exceeds 64 bits"
	errItem          malformed = "bad item of the extended profile"
)
