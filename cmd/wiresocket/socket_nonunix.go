//go:build !unix

package main

import (
	"net"
	"os"
)

// isConnected need not tell, since Windows reports a reset to every call.
func isConnected(*net.TCPConn) bool { return true }

// awaitSocketError cannot wait here, so a reset after a half-close shows at the next write.
func awaitSocketError(*net.TCPConn) error { return nil }

func shutdownWrite(*os.File) {}
