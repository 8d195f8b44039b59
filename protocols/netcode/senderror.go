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

var _ batchio.TryWriter = (*watchedSocket)(nil)

func (s *watchedSocket) WriteBatch(msgs []batchio.Message) error {
	return s.note(s.Conn.WriteBatch(msgs))
}

// WritesFor reports false unless the socket itself can write without waiting.
func (s *watchedSocket) WritesFor(conn batchio.Conn) bool {
	socket, ok := s.Conn.(batchio.TryWriter)
	return ok && conn == batchio.Conn(s) && socket.WritesFor(s.Conn)
}

// TryWriteBatch is called only if WritesFor has reported true.
func (s *watchedSocket) TryWriteBatch(msgs []batchio.Message) (datagrams int, err error) {
	datagrams, err = s.Conn.(batchio.TryWriter).TryWriteBatch(msgs)
	return datagrams, s.note(err)
}

func (s *watchedSocket) note(err error) error {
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
