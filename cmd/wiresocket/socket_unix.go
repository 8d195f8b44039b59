//go:build unix

package main

import (
	"net"
	"os"
	"syscall"
)

// control calls f with the descriptor of c, unless that is closed.
func control(c syscall.Conn, f func(fd int)) {
	if raw, err := c.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { f(int(fd)) })
	}
}

// isConnected is false once c has been reset, or closed in both directions.
func isConnected(c *net.TCPConn) (connected bool) {
	control(c, func(fd int) {
		_, err := syscall.Getpeername(fd)
		connected = err == nil
	})
	return connected
}

// awaitSocketError waits for an error on a connection whose input has ended. It returns nil once c is closed.
func awaitSocketError(c *net.TCPConn) (pending error) {
	raw, err := c.SyscallConn()
	if err != nil {
		return nil
	}
	_ = raw.Read(func(fd uintptr) bool {
		if errno, _ := syscall.GetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_ERROR); errno != 0 {
			pending = syscall.Errno(errno)
		}
		return pending != nil
	})
	return pending
}

// shutdownWrite half-closes f if it is a socket. Closing it is not enough where standard input is the same socket.
func shutdownWrite(f *os.File) {
	control(f, func(fd int) { _ = syscall.Shutdown(fd, syscall.SHUT_WR) })
}
