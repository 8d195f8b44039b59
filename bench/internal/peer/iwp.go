package peer

import (
	"context"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/wiresocket-go/stack/protocols/iwp"
)

func init() {
	register(Peer{Name: "iwp", Label: "IWP", Joins: []string{"bulk-1232", "loss1"}, Listen: listenIWP, Dial: dialIWP,
		Settings: "the defaults; messages go in numbered pieces of up to 32 KiB, which the receiver puts in order"})
}

const iwpNumber, iwpPiece = 8, 32 << 10

func listenIWP(o Options, handle func(Conn)) (Server, error) {
	ln, err := iwp.Listen(o.local().String(), iwp.ServerConfig{})
	if err != nil {
		return Server{}, err
	}
	go acceptAll(func() (*iwp.Conn, error) { return ln.Accept(context.Background()) },
		func(c *iwp.Conn) { handle(newIWPConn(o, c)) })
	return Server{ln.Addr(), ln.PublicKey()}, nil
}

func dialIWP(o Options, s Server) (Conn, error) {
	c, err := iwp.Dial(context.Background(), s.Addr.String(), s.Key, iwp.DialConfig{})
	if err != nil {
		return nil, err
	}
	return newIWPConn(o, c), nil
}

// iwpConn adds what the other transports have built in: order, and messages of any size.
type iwpConn struct {
	conn       *iwp.Conn
	size       int
	sent, read uint64 // pieces
	out, in    []byte
	early      map[uint64][]byte
}

func newIWPConn(o Options, c *iwp.Conn) Conn {
	return &iwpConn{conn: c, size: o.Size, early: map[uint64][]byte{}}
}

func (c *iwpConn) Send(p []byte) error {
	for piece := range slices.Chunk(p, iwpPiece) {
		c.out = append(binary.BigEndian.AppendUint64(c.out[:0], c.sent), piece...)
		if err := c.conn.Send(context.Background(), c.out); err != nil {
			return err
		}
		c.sent++
	}
	return nil
}

func (c *iwpConn) Recv(buf []byte) ([]byte, error) {
	for buf = buf[:0]; len(buf) < c.size; c.read++ {
		piece, err := c.next()
		if err != nil {
			return nil, err
		}
		buf = append(buf, piece...)
	}
	return buf, nil
}

func (c *iwpConn) next() (piece []byte, err error) {
	if piece, ok := c.early[c.read]; ok {
		delete(c.early, c.read)
		return piece, nil
	}
	for {
		c.in, err = c.conn.RecvInto(context.Background(), c.in)
		if err != nil {
			return nil, err
		}
		if len(c.in) < iwpNumber {
			return nil, errors.New("a piece has no number")
		}
		number := binary.BigEndian.Uint64(c.in)
		if number == c.read {
			return c.in[iwpNumber:], nil
		}
		c.early[number] = c.in[iwpNumber:]
		c.in = nil
	}
}

func (c *iwpConn) Close() error { return c.conn.Abort() }

func (c *iwpConn) Packets() (sent, resent uint64) {
	s := c.conn.Stats()
	return s.PacketsSent, s.PacketsResent
}
