package main

import (
	"bufio"
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/wiresocket-go/stack/wiresocket"
)

const (
	// maxEarlyData bounds what is written, and kept, before the server has acknowledged a stream.
	maxEarlyData = 256 << 10
	maxOpenings  = 3
	// peekSize is the least that package bufio allows. Larger reads bypass the buffer.
	peekSize = 16
)

// An opening is a stream that can be written at once, before it is open. A client learns of a
// server's restart only when it is not answered, so an opening keeps what was written until the
// server has acknowledged the stream. If a reset comes first, it writes that to a new stream.
//
// Flush does not wait for the ACK of an empty stream's opening. So a stream counts as
// acknowledged once data or a half-close has crossed it, in either direction.
type opening struct {
	cancel  context.CancelFunc
	settled chan struct{} // closed once stream, input and err are final
	err     error
	input   *peekedReader

	used     chan struct{} // closed by markUsed, once there is something to flush
	markUsed func()

	writing    sync.Mutex
	stream     *wiresocket.Stream
	early      []byte
	halfClosed bool
}

// startOpening gives up on a stream that is not acknowledged once the server has been silent for timeout.
func startOpening(ctx context.Context, open func(context.Context) (*wiresocket.Stream, error), timeout time.Duration) *opening {
	o := &opening{settled: make(chan struct{}), used: make(chan struct{})}
	o.markUsed = sync.OnceFunc(func() { close(o.used) })
	ctx, o.cancel = context.WithCancel(ctx)
	go func() {
		o.err = o.establish(ctx, open, timeout)
		close(o.settled)
		o.writing.Lock()
		defer o.writing.Unlock()
		o.early = nil
	}()
	return o
}

func (o *opening) establish(ctx context.Context, open func(context.Context) (*wiresocket.Stream, error), timeout time.Duration) error {
	for attempt := 1; ; attempt++ {
		stream, err := open(ctx)
		if err != nil {
			return err
		}
		o.replay(stream)
		o.input = peek(stream)
		err = o.awaitAcknowledgement(ctx, stream, timeout)
		wasReset := errors.Is(err, wiresocket.ErrReset)
		if err == nil || !wasReset && errors.Is(err, wiresocket.ErrClosedByPeer) {
			return nil
		}
		_ = stream.Abort(codeReset) // it fails if the stream has ended already
		if !wasReset || attempt == maxOpenings {
			return err
		}
	}
}

// replay makes stream the current one, and writes the early data to it. That may wait for
// credit, so it goes on in the background, and later writes wait for the lock.
func (o *opening) replay(stream *wiresocket.Stream) {
	o.writing.Lock()
	o.stream = stream
	go func() {
		defer o.writing.Unlock()
		_, _ = stream.Write(o.early) // the stream reports a failure again, to Wait and Flush
		if o.halfClosed {
			_ = stream.CloseWrite()
		}
	}()
}

func (o *opening) awaitAcknowledgement(ctx context.Context, stream *wiresocket.Stream, timeout time.Duration) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	go func() { cancel(awaitOutage(ctx, stream.Conn(), timeout)) }()
	flushed := make(chan struct{})
	go func() {
		if o.flushFirstUse(ctx, stream) == nil { // a failed stream ends the peek too
			close(flushed)
		}
	}()
	select {
	case <-flushed:
		return nil
	case <-o.input.peeked:
		return o.input.err
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// flushFirstUse waits for the first write or half-close, and then until the server holds it.
func (o *opening) flushFirstUse(ctx context.Context, stream *wiresocket.Stream) error {
	select {
	case <-o.used:
	case <-ctx.Done():
		return ctx.Err()
	}
	o.awaitWrite()
	return stream.Flush(ctx)
}

// awaitWrite waits for a write that is under way, such as that of the early data.
func (o *opening) awaitWrite() {
	o.writing.Lock()
	defer o.writing.Unlock()
}

func (o *opening) isSettled() bool {
	select {
	case <-o.settled:
		return true
	default:
		return false
	}
}

// await returns the stream that the server has acknowledged.
func (o *opening) await(ctx context.Context) (*wiresocket.Stream, error) {
	select {
	case <-o.settled:
		return o.stream, o.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// with calls f on the stream that the server has acknowledged.
func (o *opening) with(ctx context.Context, f func(*wiresocket.Stream) error) error {
	stream, err := o.await(ctx)
	if err != nil {
		return err
	}
	return f(stream)
}

func (o *opening) Write(p []byte) (n int, err error) {
	if o.writeEarly(p) {
		return len(p), nil
	}
	err = o.with(context.Background(), func(stream *wiresocket.Stream) error {
		o.writing.Lock()
		defer o.writing.Unlock()
		n, err = stream.Write(p)
		return err
	})
	return n, err
}

// writeEarly keeps and writes p, unless the stream is settled or p does not fit.
func (o *opening) writeEarly(p []byte) bool {
	o.writing.Lock()
	defer o.writing.Unlock()
	if o.isSettled() || len(o.early)+len(p) > maxEarlyData {
		return false
	}
	o.early = append(o.early, p...)
	o.markUsed()
	if o.stream != nil {
		_, _ = o.stream.Write(p) // as in replay
	}
	return true
}

func (o *opening) CloseWrite() error {
	o.writing.Lock()
	defer o.writing.Unlock()
	o.halfClosed = true
	o.markUsed()
	if o.stream != nil {
		_ = o.stream.CloseWrite() // as in replay
	}
	return nil
}

func (o *opening) Read(p []byte) (n int, err error) {
	if _, err := o.await(context.Background()); err != nil {
		return 0, err
	}
	return o.input.Read(p)
}

func (o *opening) Flush(ctx context.Context) error {
	o.markUsed() // if nothing was written, there is nothing to wait for
	return o.with(ctx, func(stream *wiresocket.Stream) error {
		_, err := interruptibly(ctx, func() (struct{}, error) {
			o.awaitWrite()
			return struct{}{}, stream.Flush(ctx)
		})
		return err
	})
}

func (o *opening) Wait(ctx context.Context) error {
	return o.with(ctx, func(stream *wiresocket.Stream) error { return stream.Wait(ctx) })
}

func (o *opening) Close() error {
	return o.with(context.Background(), (*wiresocket.Stream).Close)
}

func (o *opening) Abort(code uint64) error {
	o.cancel()
	return o.with(context.Background(), func(stream *wiresocket.Stream) error { return stream.Abort(code) })
}

// Conn returns nil until the server has acknowledged the stream.
func (o *opening) Conn() *wiresocket.Conn {
	if !o.isSettled() || o.err != nil {
		return nil
	}
	return o.stream.Conn()
}

// A peekedReader tells when its source first has something to read.
type peekedReader struct {
	source *bufio.Reader
	peeked chan struct{} // closed at the first byte, the end or an error
	err    error         // that error
}

// peek needs a source that repeats its error to every read, as a stream does.
func peek(source io.Reader) *peekedReader {
	r := &peekedReader{source: bufio.NewReaderSize(source, peekSize), peeked: make(chan struct{})}
	go func() {
		defer close(r.peeked)
		if _, err := r.source.Peek(1); !errors.Is(err, io.EOF) {
			r.err = err
		}
	}()
	return r
}

func (r *peekedReader) Read(p []byte) (int, error) {
	<-r.peeked
	return r.source.Read(p)
}
