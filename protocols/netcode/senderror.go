package netcode

import (
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"

	"github.com/wiresocket-go/stack/batchio"
)

// watchedSocket remembers whether its last batch was refused. The packets count as
// lost, and the error only explains a failure that follows.
type watchedSocket struct {
	batchio.Conn
	log  *slog.Logger // or nil
	last atomic.Pointer[error]
}

func (s *watchedSocket) WriteBatch(msgs []batchio.Message) error {
	err := s.Conn.WriteBatch(msgs)
	if err == nil {
		s.last.Store(nil)
		return nil
	}
	s.last.Store(new(err))
	if s.log != nil {
		s.log.Debug("datagram not sent", "why", err)
	}
	return err
}

// explain adds to cause the error of the last batch, if that was refused.
func (s *watchedSocket) explain(cause error) error {
	if last := s.last.Load(); last != nil && !errors.Is(cause, *last) {
		return fmt.Errorf("%w; sending fails: %w", cause, *last)
	}
	return cause
}
