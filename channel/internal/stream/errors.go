package stream

import (
	"fmt"

	"github.com/wiresocket-go/stack/channel/internal/state"
)

// An Abort has the fields of channel.StreamError, which documents them.
type Abort struct {
	Code   uint64
	Remote bool
}

func (e *Abort) Error() string {
	if e.Remote {
		return fmt.Sprintf("stream aborted by the peer: code %d", e.Code)
	}
	return fmt.Sprintf("stream aborted: code %d", e.Code)
}

// A Loss has the fields of channel.UndeliveredStreamsError, which documents them.
type Loss struct {
	Streams int
	Bytes   uint64
	Cause   error
}

func violation(format string, id uint64) error {
	return fmt.Errorf("%w: "+format, state.ErrViolation, id)
}
