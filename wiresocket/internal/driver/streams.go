package driver

import (
	"context"
	"errors"

	"github.com/wiresocket-go/stack/channel"
)

// OpenStream waits until the peer takes another stream, and opens it.
func (c *Conn) OpenStream(ctx context.Context) (Stream, error) {
	if err := c.wait(ctx, condition{kind: untilStreamAllowed}); err != nil {
		return Stream{}, err
	}
	return c.TryOpenStream()
}

// TryOpenStream is [Conn.OpenStream], but returns [channel.ErrWouldBlock] instead of waiting.
func (c *Conn) TryOpenStream() (Stream, error) {
	if c.draining && c.Core.Err() == nil {
		return Stream{}, channel.ErrClosed
	}
	streams, err := c.Core.Streams()
	if err != nil {
		return Stream{}, err
	}
	inner, err := streams.Open()
	if err != nil {
		return Stream{}, err
	}
	// A write most likely follows, and then the stream needs no packet to announce it.
	if c.sender.Busy() {
		c.sender.RunSoon()
	} else {
		c.cork(c.endpoint.now())
	}
	return Stream{conn: c, inner: inner}, nil
}

func (c *Conn) canOpenStream() bool {
	streams, err := c.Core.Streams()
	if err != nil {
		return c.draining || !errors.Is(err, channel.ErrWouldBlock)
	}
	return c.draining || streams.CanOpen()
}

// AcceptStream waits for a stream that the peer has opened.
func (c *Conn) AcceptStream(ctx context.Context) (Stream, error) {
	if err := c.wait(ctx, condition{kind: untilStream}); err != nil {
		return Stream{}, err
	}
	return c.TryAcceptStream()
}

// TryAcceptStream is [Conn.AcceptStream], but returns [channel.ErrWouldBlock] instead of waiting.
func (c *Conn) TryAcceptStream() (Stream, error) {
	switch {
	case c.hasStream():
		return Stream{conn: c, inner: c.Core.Channels.Streams().Accept()}, nil
	case c.streamsFailed():
		return Stream{}, c.Core.StreamsError()
	default:
		return Stream{}, channel.ErrWouldBlock
	}
}

func (c *Conn) hasStream() bool {
	streams := c.Core.Channels.Streams()
	return streams != nil && streams.CanAccept()
}

// streamsFailed reports whether no further stream can arrive.
func (c *Conn) streamsFailed() bool {
	err := c.Core.StreamsError()
	return err != nil && !errors.Is(err, channel.ErrWouldBlock)
}

func (c *Conn) streamsUnused() bool {
	streams := c.Core.Channels.Streams()
	return streams == nil || streams.InUse() == 0
}

// Spent reports whether the connection has ended, and has no stream in use.
func (c *Conn) Spent() bool { return c.Core.Err() != nil && c.streamsUnused() }

// closeAfterStreams aborts the streams that the peer opens, until those that are in use have
// been closed. Then it closes the connection gracefully. It takes the lock.
func (c *Conn) closeAfterStreams() {
	c.Lock()
	for {
		_ = c.wait(context.Background(), condition{kind: untilStreamOrUnused}) // it fails only with its context
		refused, err := c.TryAcceptStream()
		if err != nil {
			break
		}
		_ = refused.Abort(0) // it fails only for a stream that has been closed here
	}
	c.Unlock()
	ctx, stop := c.UntilStalled(c.ProgressMark)
	defer stop()
	_ = c.Shutdown(ctx, GoingAway) // nobody is left to tell
}

// ProgressMark returns a number that grows as the peer acknowledges what we send.
func (c *Conn) ProgressMark() uint64 { return c.Core.Channels.Stats().ProgressMark }

// hasOtherSenders reports whether what one stream sends is likely to find company.
func (c *Conn) hasOtherSenders() bool {
	return c.sender.Busy() || c.Core.Channels.Streams().InUse() > 1
}
