package main

import (
	"errors"
	"fmt"
	"net"
	"runtime"
	"syscall"

	"github.com/wiresocket-go/stack/wiresocket"
)

// The codes with which serve and forward abort a stream. Other programs rely on them.
const (
	codeReset       = 1000
	codeStopped     = 1001
	codeRefused     = 1002
	codeTimedOut    = 1003
	codeUnreachable = 1004
	codeUnresolved  = 1005
	codeDialFailed  = 1006
)

// abortCauses describes the codes to the user of forward.
var abortCauses = map[uint64]string{
	codeReset:       "the target reset the connection",
	codeStopped:     "the server has stopped",
	codeRefused:     "the server cannot reach its target: connection refused",
	codeTimedOut:    "the server cannot reach its target: timed out",
	codeUnreachable: "the server cannot reach its target: no route to it",
	codeUnresolved:  "the server cannot reach its target: its name does not resolve",
	codeDialFailed:  "the server cannot reach its target: see the server's log",
}

// dialCode returns the abort code for the error of a TCP dial.
func dialCode(err error) uint64 {
	timeout, isNetError := errors.AsType[net.Error](err)
	switch {
	case errors.As(err, new(*net.DNSError)):
		return codeUnresolved
	case isErrno(err, syscall.ECONNREFUSED):
		return codeRefused
	case isErrno(err, syscall.ECONNRESET):
		return codeReset
	case isErrno(err, syscall.ENETUNREACH), isErrno(err, syscall.EHOSTUNREACH):
		return codeUnreachable
	case isNetError && timeout.Timeout():
		return codeTimedOut
	}
	return codeDialFailed
}

var winsockErrnos = map[syscall.Errno]syscall.Errno{
	syscall.ENETUNREACH: 10051, syscall.ECONNRESET: 10054, syscall.ECONNREFUSED: 10061, syscall.EHOSTUNREACH: 10065,
}

// isErrno reports whether err is errno, or what Windows has in its place.
func isErrno(err error, errno syscall.Errno) bool {
	if runtime.GOOS == "windows" {
		errno = winsockErrnos[errno]
	}
	return errors.Is(err, errno)
}

// explainStreamError puts the end of a stream into words for the user of forward.
func explainStreamError(err error) error {
	if aborted, ok := errors.AsType[*wiresocket.StreamError](err); ok && aborted.Remote {
		if cause, known := abortCauses[aborted.Code]; known {
			return errors.New(cause)
		}
		return fmt.Errorf("the server aborted the stream with code %d", aborted.Code)
	}
	switch {
	case errors.Is(err, errors.ErrUnsupported):
		return fmt.Errorf("the server has no streams, so it is not a \"wiresocket serve\": %w", err)
	case isStreamClosed(err):
		return errors.New("the far end closed the connection before it had taken all input")
	}
	// Which call met the end of the connection is chance, and would make one cause look like several.
	if call, ok := errors.AsType[*net.OpError](err); ok && !isLocal(err) {
		return call.Err
	}
	return err
}

// isStreamClosed reports whether err says that the peer closed a stream, as opposed to its connection.
func isStreamClosed(err error) bool {
	return errors.Is(err, wiresocket.ErrClosedByPeer) && !errors.As(err, new(*wiresocket.CloseError))
}
