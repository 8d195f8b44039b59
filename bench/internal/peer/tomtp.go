package peer

import (
	"context"
	"errors"
	"net"

	"github.com/wiresocket-go/stack/protocols/tomtp"
)

func init() {
	register(Peer{Name: "tomtp", Label: "TomTP", Listen: listenTomTP, Dial: dialTomTP, Joins: []string{"bulk-1232", "loss1"},
		Settings: "one stream, defaults; ChaCha20-Poly1305, and 1,400-byte packets, which the protocol fixes"})
}

func listenTomTP(o Options, handle func(Conn)) (Server, error) {
	ln, err := tomtp.Listen(o.local().String(), tomtp.ServerConfig{})
	if err != nil {
		return Server{}, err
	}
	go acceptAll(func() (*tomtp.Conn, error) { return ln.Accept(context.Background()) }, func(conn *tomtp.Conn) {
		if c, err := newTomTPConn(o, conn); err == nil {
			handle(c)
		}
	})
	addr, ok := ln.Addr().(*net.UDPAddr)
	if !ok {
		return Server{}, errors.Join(errors.New("not a UDP address"), ln.Close())
	}
	return Server{Addr: addr.AddrPort()}, nil
}

func dialTomTP(o Options, s Server) (Conn, error) {
	conn, err := tomtp.Dial(context.Background(), s.Addr.String(), tomtp.DialConfig{})
	if err != nil {
		return nil, err
	}
	return newTomTPConn(o, conn)
}

func newTomTPConn(o Options, conn *tomtp.Conn) (Conn, error) {
	s, err := conn.OpenStream(0)
	if err != nil {
		conn.Abort()
		return nil, err
	}
	return newStream(o, s, func() error { conn.Abort(); return nil }), nil
}
