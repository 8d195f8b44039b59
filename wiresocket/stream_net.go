package wiresocket

import (
	"context"
	"net"
	"sync"

	"github.com/wiresocket-go/stack/wiresocket/internal/driver"
)

// StreamChannel is the channel of [DialStream] and [Listener.Streams]. It is the
// first that "wiresocket echo" returns reliably.
const StreamChannel = 5

// network is our name in the errors of package net.
const network = "wiresocket"

// DialStream is [Dial] for code that wants one [net.Conn]. The result is the [*Stream] of a
// channel, with a connection of its own, so it works in plain v1 too. For many, see [StreamDialer].
func DialStream(ctx context.Context, url string, cfg DialConfig) (net.Conn, error) {
	c, err := Dial(ctx, url, cfg)
	if err != nil {
		return nil, err
	}
	return c.ownedStream(func() {}), nil
}

// ownedStream returns a stream whose Close closes c, and then calls done.
func (c *Conn) ownedStream(done func()) *Stream {
	s := c.Channel(StreamChannel).Stream()
	s.channel.closed = func(flushed bool) {
		if flushed {
			_ = c.Close() // the stream answers for its own channel only
		} else {
			c.Abort(Reason{})
		}
		done()
	}
	return s
}

// Streams returns l as a [net.Listener], which accepts a [*Stream] for each
// connection. As with TCP, closing it leaves those be: l itself is closed with
// the last of them. Every call returns the same value. Its clients use [DialStream].
func (l *Listener) Streams() net.Listener { return &l.streams }

type streamListener struct {
	listener *Listener

	mu     sync.Mutex
	users  int // itself until it is closed, the calls of Accept, and the open streams
	closed bool
}

func (l *streamListener) init(inner *Listener) {
	l.listener = inner
	l.users = 1
}

func (l *streamListener) Accept() (net.Conn, error) {
	if !l.retain() {
		return nil, l.failed("accept", ErrClosed)
	}
	c, err := l.listener.Accept(context.Background())
	if err != nil {
		l.release()
		return nil, l.failed("accept", err)
	}
	return c.ownedStream(l.release), nil
}

func (l *streamListener) Close() error {
	l.mu.Lock()
	again := l.closed
	l.closed = true
	l.mu.Unlock()
	if again {
		return l.failed("close", ErrClosed)
	}
	l.listener.StopAccepting()
	for c := l.listener.driver.TryAccept(); c != nil; c = l.listener.driver.TryAccept() {
		c.Abort(driver.GoingAway)
	}
	l.release()
	return nil
}

func (l *streamListener) Addr() net.Addr { return net.UDPAddrFromAddrPort(l.listener.Addr()) }

func (l *streamListener) retain() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.closed {
		l.users++
	}
	return !l.closed
}

func (l *streamListener) release() {
	l.mu.Lock()
	l.users--
	last := l.users == 0
	l.mu.Unlock()
	if last {
		_ = l.listener.Close() // nothing is left to lose
	}
}

func (l *streamListener) failed(op string, err error) error {
	return &net.OpError{Op: op, Net: network, Addr: l.Addr(), Err: err}
}
