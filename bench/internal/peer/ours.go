package peer

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/bench/internal/host"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wiresocket"
)

func init() {
	register(Peer{Name: "ours", Label: "Wiresocket", Listen: ours{}.listen, Dial: ours{}.dial,
		Settings: "a zero config, which chooses AES-256-GCM on hardware with AES and makes a new client key for each dial; Send and RecvInPlace on a channel, or a stream for each call with 65,536 allowed"})
	register(Peer{Name: "ours-v1", Label: "Wiresocket, v1", Listen: ours{v1: true}.listen, Dial: ours{v1: true}.dial,
		Settings: "V1Only on both ends"})
	register(Peer{Name: "ours-stream", Label: "Wiresocket, stream", Listen: ours{stream: true}.listen, Dial: ours{stream: true}.dial,
		Settings: "one stream from OpenStream; Write and Read"})
	cubic := ours{congestion: reliability.NewCubic}
	register(Peer{Name: "ours-cubic", Label: "Wiresocket, CUBIC", Listen: cubic.listen, Dial: cubic.dial,
		Settings: "reliability.NewCubic on both ends"})
}

type ours struct {
	v1         bool
	stream     bool // messages go on a stream, not on a channel
	congestion func() reliability.Congestion
}

func cipherMode(o Options) wiresocket.CipherMode {
	if o.ChaCha {
		return wiresocket.CipherChaCha20Poly1305
	}
	return wiresocket.CipherAuto
}

var clientKey = sync.OnceValues(wiresocket.GenerateKey)

func (v ours) listen(o Options, handle func(Conn)) (Server, error) {
	cfg := wiresocket.ServerConfig{V1Only: v.v1, Congestion: v.congestion, MaxPacketSize: o.PacketCap, Cipher: cipherMode(o)}
	if o.Calls {
		cfg.MaxStreams = 1 << 16 // no call waits for the limit to rise
	}
	ln, err := wiresocket.Listen(o.local().String(), cfg)
	if err != nil {
		return Server{}, err
	}
	go acceptAll(func() (*wiresocket.Conn, error) { return ln.Accept(context.Background()) },
		func(c *wiresocket.Conn) { v.serve(o, c, handle) })
	return Server{ln.Addr(), []byte(ln.PublicKey().String())}, nil
}

func (v ours) serve(o Options, c *wiresocket.Conn, handle func(Conn)) {
	accept := func() (*wiresocket.Stream, error) { return c.AcceptStream(context.Background()) }
	switch {
	case o.Calls:
		acceptAll(accept, func(s *wiresocket.Stream) { handle(callServer{s}) })
	case v.stream:
		acceptAll(accept, func(s *wiresocket.Stream) { handle(newStream(o, s, c.Close)) })
	case o.Channels > 0:
		for i := range o.Channels {
			go handle(oursConn{conn: c}.Channel(i))
		}
	default:
		handle(newOursConn(o, c))
	}
}

func oursURL(s Server) string { return fmt.Sprintf("wiresocket://%s@%s", s.Key, s.Addr) }

var (
	nextEndpoint atomic.Uint32
	endpoints    = sync.OnceValues(func() (all [4]*wiresocket.Endpoint, _ error) {
		for i := range all {
			socket, err := batchio.Listen(host.Loopback.String(), batchio.Config{})
			if err != nil {
				return all, err
			}
			all[i] = wiresocket.NewEndpoint(socket)
		}
		return all, nil
	})
)

func (v ours) dial(o Options, s Server) (Conn, error) {
	dial := wiresocket.Dial
	if o.Shared {
		all, err := endpoints()
		if err != nil {
			return nil, err
		}
		dial = all[nextEndpoint.Add(1)%uint32(len(all))].Dial
	}
	cfg := wiresocket.DialConfig{V1Only: v.v1, Congestion: v.congestion, MaxPacketSize: o.PacketCap, Cipher: cipherMode(o)}
	if o.OneKey {
		var err error
		cfg.Key, err = clientKey()
		if err != nil {
			return nil, err
		}
	}
	c, err := dial(context.Background(), oursURL(s), cfg)
	if err != nil {
		return nil, err
	}
	open := func() (callStream, error) { return c.OpenStream(context.Background()) }
	switch {
	case o.Calls:
		return &callClient{open: open, close: c.Close}, nil
	case v.stream:
		stream, err := open()
		return newStream(o, stream, c.Close), err
	}
	conn := newOursConn(o, c)
	if o.Repair { // only the client sends in the rows that ask for it
		err = conn.ch.SetRepair(true)
	}
	return conn, err
}

type oursConn struct {
	conn *wiresocket.Conn
	ch   *wiresocket.Channel
}

func newOursConn(o Options, c *wiresocket.Conn) oursConn {
	ch := c.Channel(1)
	if !o.Unreliable {
		ch.SetReliable(wiresocket.ReliableCfg{})
	}
	return oursConn{c, ch}
}

func (c oursConn) Send(p []byte) error {
	return c.ch.Send(context.Background(), wiresocket.Event{Type: 1, Payload: p})
}

func (c oursConn) Recv(buf []byte) ([]byte, error) {
	e, err := c.ch.RecvInPlace(context.Background(), buf)
	return e.Payload, err
}

func (c oursConn) Close() error { return c.conn.Close() }

func (c oursConn) Urgent() Conn {
	ch := c.conn.Channel(2)
	ch.SetReliable(wiresocket.ReliableCfg{})
	ch.SetPriority(1)
	return oursConn{c.conn, ch}
}

func (c oursConn) Channel(i int) Conn {
	ch := c.conn.Channel(uint8(i))
	ch.SetReliable(wiresocket.ReliableCfg{})
	return oursConn{c.conn, ch}
}

func (c oursConn) Packets() (sent, resent uint64) {
	s := c.conn.Stats()
	return s.PacketsSent, s.PacketsResent
}

func (c oursConn) Err() error { return c.conn.Err() }
