package wiresocket

import (
	"cmp"
	"runtime"

	"github.com/wiresocket-go/stack/batchio"
)

// listenSockets opens the sockets over which Linux spreads clients by their address.
func listenSockets(address string, cfg *ServerConfig) ([]batchio.Conn, error) {
	// Bound alone, the first fails if another server has the port.
	first, err := batchio.Listen(address, cfg.Socket)
	n := cmp.Or(cfg.Sockets, min(runtime.GOMAXPROCS(0), 16))
	if err != nil || n == 1 || runtime.GOOS != "linux" {
		return []batchio.Conn{first}, err
	}
	shared := cfg.Socket
	shared.ReusePort, address = true, first.LocalAddr().String()
	err = first.Close()
	var sockets []batchio.Conn
	for err == nil && len(sockets) < n {
		var socket *batchio.Socket
		if socket, err = batchio.Listen(address, shared); err == nil {
			sockets = append(sockets, socket)
		}
	}
	if err != nil {
		for _, socket := range sockets {
			_ = socket.Close() // the first error says more
		}
	}
	return sockets, err
}
