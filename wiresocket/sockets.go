package wiresocket

import (
	"cmp"
	"runtime"

	"github.com/wiresocket-go/stack/batchio"
)

// listenSockets opens the sockets over which Linux spreads clients by their address.
func listenSockets(address string, cfg *ServerConfig) ([]batchio.Conn, error) {
	n := 1
	if runtime.GOOS == "linux" {
		n = cmp.Or(cfg.Sockets, min(runtime.GOMAXPROCS(0), 16))
	}
	group, err := batchio.ListenGroup(address, n, cfg.Socket)
	if err != nil {
		return nil, err
	}
	sockets := make([]batchio.Conn, n)
	for i, socket := range group {
		sockets[i] = socket
	}
	return sockets, nil
}
