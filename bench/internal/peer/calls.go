package peer

import (
	"errors"
	"io"
)

// A Caller makes calls, each on a stream of its own. [Peer.Dial] returns one if
// Options.Calls is set.
type Caller interface {
	// Calls returns a Conn for one goroutine. Its Send opens a stream, writes the request and
	// ends that direction. Its Recv reads the reply to its end, and closes the stream.
	Calls() Conn
}

// A callStream is the stream of one call.
type callStream interface {
	io.ReadWriteCloser
	CloseWrite() error
}

// A callClient has one call under way at a time.
type callClient struct {
	open    func() (callStream, error)
	close   func() error // of the connection
	current callStream
}

func (c *callClient) Calls() Conn { return &callClient{open: c.open, close: c.close} }

func (c *callClient) Send(p []byte) (err error) {
	c.current, err = c.open()
	if err != nil {
		return err
	}
	if _, err := c.current.Write(p); err != nil {
		return err
	}
	return c.current.CloseWrite()
}

func (c *callClient) Recv(buf []byte) ([]byte, error) {
	p, err := readToEnd(c.current, buf)
	return p, errors.Join(err, c.current.Close())
}

func (c *callClient) Close() error { return c.close() }

// A callServer is the server's end of one call.
type callServer struct{ callStream }

func (s callServer) Recv(buf []byte) ([]byte, error) { return readToEnd(s, buf) }

func (s callServer) Send(p []byte) error {
	_, err := s.Write(p)
	return err
}

// readToEnd fills buf from a stream that must end there.
func readToEnd(r io.Reader, buf []byte) ([]byte, error) {
	if _, err := io.ReadFull(r, buf); err != nil {
		return nil, err
	}
	// This read overwrites nothing unless the message is too long.
	switch n, err := r.Read(buf); {
	case n > 0 || err == nil:
		return nil, errors.New("a stream goes on behind its message")
	case !errors.Is(err, io.EOF):
		return nil, err
	}
	return buf, nil
}
