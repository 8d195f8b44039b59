package peer

import (
	"context"

	"github.com/wiresocket-go/stack/wiresocket"
)

func init() {
	register(Peer{Name: "ours-lend", Label: "Wiresocket, Lend", Listen: ours{}.listen, Dial: dialLending,
		Settings: "Lend in place of Send, from buffers that are used again once Progress shows them acknowledged"})
}

// A BufferSource is a Conn that keeps what it is sent for a while, and so supplies each message's buffer.
type BufferSource interface {
	NextBuffer(size int) []byte
}

type lendingConn struct {
	oursConn
	lent     [][]byte // oldest first
	returned uint64   // how many have left that list
}

func dialLending(o Options, s Server) (Conn, error) {
	conn, err := ours{}.dial(o, s)
	if err != nil {
		return nil, err
	}
	return &lendingConn{oursConn: conn.(oursConn)}, nil
}

func (c *lendingConn) NextBuffer(size int) []byte {
	if c.ch.Progress().Acked == c.returned {
		return make([]byte, size)
	}
	buf := c.lent[0]
	c.lent = c.lent[1:]
	c.returned++
	return buf
}

func (c *lendingConn) Send(p []byte) error {
	c.lent = append(c.lent, p)
	return c.ch.Lend(context.Background(), wiresocket.Event{Type: 1, Payload: p})
}
