package peer

import (
	"bufio"
	"crypto/tls"
	"errors"
	"net"
)

// crypto/tls makes a system call for each record of 16 KiB, and has no setting to change that.
// This peer shows what a program gains by putting a buffer of its own beneath it.
func init() {
	register(Peer{Name: "tls-gathered", Label: "TLS, gathered records", Listen: listenTLS, Dial: dialGathered,
		Settings: "as TLS over TCP, but on a wrapper of the client's socket that sends all records of a message in one system call"})
}

// A gatherer holds what is written to a socket, until it is flushed or something is read.
type gatherer struct {
	net.Conn
	pending *bufio.Writer
}

func (g gatherer) Write(p []byte) (int, error) { return g.pending.Write(p) }

func (g gatherer) Read(p []byte) (int, error) {
	if err := g.pending.Flush(); err != nil {
		return 0, err
	}
	return g.Conn.Read(p)
}

// A gatheredConn is for one goroutine.
type gatheredConn struct {
	Conn
	socket gatherer
}

func (c gatheredConn) Send(p []byte) error {
	if err := c.Conn.Send(p); err != nil {
		return err
	}
	return c.socket.pending.Flush()
}

func dialGathered(o Options, s Server) (Conn, error) {
	cfg, err := clientTLS(s)
	if err != nil {
		return nil, err
	}
	tcp, err := net.Dial("tcp", s.Addr.String())
	if err != nil {
		return nil, err
	}
	socket := gatherer{tcp, bufio.NewWriterSize(tcp, 2*o.Size)}
	c := tls.Client(socket, cfg)
	if err := errors.Join(c.Handshake(), socket.pending.Flush()); err != nil {
		return nil, errors.Join(err, tcp.Close())
	}
	return gatheredConn{newStream(o, c, c.Close), socket}, nil
}
