package peer

import (
	"net"
	"net/netip"

	"github.com/wiresocket-go/stack/bench/internal/host"
)

func init() {
	register(Peer{Name: "udp", Label: "raw UDP", Settings: "package net, no encryption",
		Listen: func(o Options, handle func(Conn)) (Server, error) {
			u, err := host.ListenUDP(o.local())
			if err != nil {
				return Server{}, err
			}
			go handle(&udpConn{UDPConn: u})
			return Server{Addr: host.Addr(u)}, nil
		},
		Dial: func(o Options, s Server) (Conn, error) {
			u, err := host.ListenUDP(o.local())
			return &udpConn{u, s.Addr}, err
		}})
}

// A udpConn sends to whoever it last heard from.
type udpConn struct {
	*net.UDPConn
	peer netip.AddrPort
}

func (c *udpConn) Send(p []byte) error {
	_, err := c.WriteToUDPAddrPort(p, c.peer)
	return err
}

func (c *udpConn) Recv(buf []byte) ([]byte, error) {
	n, from, err := c.ReadFromUDPAddrPort(buf)
	c.peer = from
	return buf[:n], err
}
