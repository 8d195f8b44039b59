package main

import (
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/wiresocket-go/stack/wiresocket"
)

const (
	copyBufferSize = 64 << 10
	// resetTimeout is how long a reset waits for the data before it, on a path that works.
	resetTimeout = 2 * time.Second
	// resetDelay lets the peer read the data that it has acknowledged, which an abort would withdraw.
	resetDelay = 50 * time.Millisecond
	// stopTimeout is how long a command that is stopping waits for closed streams. It is less than exitTimeout.
	stopTimeout = 2 * time.Second
)

// A tunnelStream is what join uses of a [wiresocket.Stream].
type tunnelStream interface {
	io.ReadWriteCloser
	CloseWrite() error
	Abort(code uint64) error
	Flush(context.Context) error
	Wait(context.Context) error
	Conn() *wiresocket.Conn
}

// A localEnd is a TCP connection, or standard input and output.
type localEnd interface {
	io.ReadWriteCloser
	CloseWrite() error
	// reset closes the end so that its peer sees a failure.
	reset()
	// awaitReset is called after Read has returned io.EOF. It returns an error if a reset
	// follows, and nil if the end is closed first or cannot tell.
	awaitReset() error
	// drainTimeout returns how long to go on reading after a write has failed with err.
	drainTimeout(err error) time.Duration
}

// A localError is a failure of the local end, as opposed to the stream.
type localError struct{ error }

func (e localError) Unwrap() error { return e.error }

func isLocal(err error) bool { return errors.As(err, new(localError)) }

func asLocal(err error) error {
	if err == nil {
		return nil
	}
	return localError{err}
}

// errLocalClosed says that the local peer closed its connection in order, and then refused more data.
var errLocalClosed = errors.New("the connection is closed")

// A joint is a stream and the local end whose bytes it carries.
type joint struct {
	stream tunnelStream
	local  localEnd

	sent, received bool  // the direction has ended in order
	peerClosed     error // set once the peer has closed the stream or its connection
	discarded      error // set if input was lost to that
	unwritable     error // set once the local end takes no more
}

// join copies in both directions until both have ended or either fails, and closes both ends.
// It returns nil only if nothing was lost.
func join(ctx context.Context, stream tunnelStream, local localEnd) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	j := &joint{stream: stream, local: local}
	sending, resets := make(chan error, 1), make(chan error, 1)
	go j.sendAndWatch(sending, resets)
	receiving := inBackground(j.receive)
	ended := inBackground(func() error { return stream.Wait(ctx) })

	var drained <-chan time.Time
	for !j.finished() {
		var err error
		select {
		case <-ctx.Done():
		case <-drained:
			err = j.unwritable
		case err = <-ended:
			err = j.noteClose(err)
		case err = <-sending:
			j.sent = err == nil
			if errors.Is(err, wiresocket.ErrClosedByPeer) {
				j.discarded = err
			}
			err = j.noteClose(err)
		case err = <-resets:
			j.sent = true
			if errors.Is(err, errLocalClosed) {
				j.unwritable = err
				err = nil
			}
		case err = <-receiving:
			j.received = err == nil
			if isLocal(err) { // what the local peer sent before may still be unread
				j.unwritable = err
				drained = time.After(local.drainTimeout(err))
				err = nil
			}
		}
		if ctx.Err() != nil {
			err = context.Cause(ctx)
		}
		if err != nil {
			j.abort(ctx, err)
			return err
		}
	}
	return j.close(ctx)
}

func inBackground(call func() error) <-chan error {
	result := make(chan error, 1)
	go func() { result <- call() }()
	return result
}

// noteClose records a close by the peer, after which its data can still be read. It returns any other error.
func (j *joint) noteClose(err error) error {
	if !errors.Is(err, wiresocket.ErrClosedByPeer) {
		return err
	}
	if j.peerClosed == nil {
		j.peerClosed = err
	}
	return nil
}

func (j *joint) finished() bool {
	return (j.sent || j.peerClosed != nil) && (j.received || j.unwritable != nil)
}

// sendAndWatch reports the result of send, and then a reset that follows the end of the input.
func (j *joint) sendAndWatch(sending, resets chan<- error) {
	err := j.send()
	sending <- err
	switch {
	case err == nil:
		if err := j.local.awaitReset(); err != nil {
			resets <- localError{err}
		}
	case errors.Is(err, wiresocket.ErrClosedByPeer):
		_, _ = io.Copy(io.Discard, j.local) // the local peer may not read until it has written
	}
}

// send copies the local end's input to the stream, and then its half-close.
func (j *joint) send() error {
	readErr, writeErr := copyAll(j.stream, j.local)
	if readErr != nil || writeErr != nil {
		return errors.Join(asLocal(readErr), writeErr)
	}
	if err := j.stream.CloseWrite(); !isStreamClosed(err) {
		return err
	}
	return nil
}

// receive copies the stream to the local end, and then its half-close.
func (j *joint) receive() error {
	readErr, writeErr := copyAll(j.local, j.stream)
	if readErr != nil || writeErr != nil {
		return errors.Join(readErr, asLocal(writeErr))
	}
	return asLocal(j.local.CloseWrite())
}

var copyBuffers = sync.Pool{New: func() any { return new([copyBufferSize]byte) }}

// copyAll is [io.Copy], but tells which side failed.
func copyAll(to io.Writer, from io.Reader) (readErr, writeErr error) {
	buf := copyBuffers.Get().(*[copyBufferSize]byte)
	defer copyBuffers.Put(buf)
	for {
		n, err := from.Read(buf[:])
		if n > 0 {
			if _, err := to.Write(buf[:n]); err != nil {
				return nil, err
			}
		}
		if errors.Is(err, io.EOF) {
			return nil, nil
		}
		if err != nil {
			return err, nil
		}
	}
}

// close ends a joint whose directions are both finished, and waits until the peer holds the input.
func (j *joint) close(ctx context.Context) error {
	if !j.sent && !isStreamClosed(j.peerClosed) {
		j.abort(ctx, j.peerClosed)
		return j.peerClosed
	}
	defer j.stream.Close() //nolint:errcheck // Flush reports a loss
	_ = j.local.Close()
	switch {
	case j.unwritable != nil:
		return j.unwritable
	case j.discarded != nil:
		return j.discarded
	}
	err := j.stream.Flush(ctx)
	if err != nil && ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}

// abort resets both ends.
func (j *joint) abort(ctx context.Context, cause error) {
	j.local.reset()
	if !isLocal(cause) {
		_ = j.stream.Abort(codeStopped) // it fails if the stream has ended already
		return
	}
	if j.flushBeforeReset(ctx) == nil {
		_ = sleep(ctx, resetDelay)
	}
	_ = j.stream.Abort(codeReset)
}

// flushBeforeReset delivers the data that came before a reset. It waits through an outage, but
// not for a peer that has stopped reading.
func (j *joint) flushBeforeReset(ctx context.Context) error {
	for {
		attempt, cancel := context.WithTimeout(ctx, resetTimeout)
		err := j.stream.Flush(attempt)
		cancel()
		conn := j.stream.Conn()
		if !errors.Is(err, context.DeadlineExceeded) || conn == nil || !conn.Status().Interrupted {
			return err
		}
	}
}
