package batchio

import (
	"errors"
	"io"
	"net"
	"os"
	"time"
)

// A run of failed reads pauses briefly now and then, so that a lasting fault
// cannot spin, and a burst of ICMP errors hardly delays the datagram behind it.
const (
	errorsPerPause = 16
	errorPause     = time.Millisecond
)

// pauseAfter is called with the number of reads in a row that have failed.
func pauseAfter(streak int) {
	if streak%errorsPerPause == 0 {
		time.Sleep(errorPause)
	}
}

// survives reports whether reading can go on after err.
func (s *Socket) survives(err error) bool {
	if s.closed() || isClosed(err) {
		return false
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		// Not our deadline, unless Close has just set it; the caller looks again.
		_ = s.conn.SetReadDeadline(time.Time{})
	}
	return true
}

func isClosed(err error) bool {
	return errors.Is(err, net.ErrClosed) || errors.Is(err, os.ErrClosed) ||
		errors.Is(err, io.EOF) || errors.Is(err, io.ErrClosedPipe)
}
