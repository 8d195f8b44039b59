package main

import (
	"errors"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

// orphanTimeout is how long the data of a connection that was closed in order, and then refused a
// write, waits for the far end to read it.
const orphanTimeout = time.Minute

// A tcpEnd is a TCP connection as a localEnd.
type tcpEnd struct {
	conn *net.TCPConn
	// wrote says that we have written something which the peer may answer with a reset, because it had closed.
	wrote atomic.Bool

	writing  sync.Mutex
	writeErr error
}

func (c *tcpEnd) Write(p []byte) (int, error) {
	c.writing.Lock()
	defer c.writing.Unlock()
	c.wrote.Store(true)
	n, err := c.conn.Write(p)
	c.writeErr = err
	return n, err
}

// Read returns io.EOF only for a FIN. The system reports a reset once, and if a write has
// taken that report, a read finds an ordinary end.
func (c *tcpEnd) Read(p []byte) (int, error) {
	n, err := c.conn.Read(p)
	if !errors.Is(err, io.EOF) {
		return n, err
	}
	if isConnected(c.conn) {
		c.wrote.Store(false)
		return n, err
	}
	c.writing.Lock() // no write blocks on a socket that is not connected
	defer c.writing.Unlock()
	if isErrno(c.writeErr, syscall.ECONNRESET) {
		return n, c.writeErr
	}
	return n, err
}

func (c *tcpEnd) CloseWrite() error { return c.conn.CloseWrite() }
func (c *tcpEnd) Close() error      { return c.conn.Close() }

func (c *tcpEnd) reset() {
	_ = c.conn.SetLinger(0) // both fail only if the connection is gone
	_ = c.Close()
}

func (c *tcpEnd) awaitReset() error {
	err := awaitSocketError(c.conn)
	if err != nil && c.wrote.Load() {
		return errLocalClosed
	}
	return err
}

func (c *tcpEnd) drainTimeout(err error) time.Duration {
	if isErrno(err, syscall.ECONNRESET) {
		return resetTimeout
	}
	return orphanTimeout
}
