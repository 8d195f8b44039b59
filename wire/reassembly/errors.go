package reassembly

import "errors"

// Why a fragment was refused. All are returned as they are, so that refusing allocates nothing.
var (
	// ErrMalformed means a header that §4.7 does not allow, or that contradicts an earlier one.
	ErrMalformed = errors.New("reassembly: malformed fragment")
	// ErrDuplicate means a fragment that is already held (§9.2).
	ErrDuplicate = errors.New("reassembly: duplicate fragment")
	// ErrNoRoom means a fragment dropped at a cap. It may fit later.
	ErrNoRoom = errors.New("reassembly: no room for fragment")
	// ErrFrameTooLarge means a fragment of a frame that can never fit.
	ErrFrameTooLarge = errors.New("reassembly: frame is too large")
)
