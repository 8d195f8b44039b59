package peer

import (
	"context"
	"errors"
	"net"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/wiresocket-go/stack/bench/internal/host"
)

func init() {
	register(Peer{Name: "quic", Label: "quic-go", Listen: listenQUIC, Dial: dialQUIC,
		Settings: "one stream, datagrams, or a stream for each call with 65,536 allowed, 32 MiB windows from the start, GSO, MTU discovery except for echoes and snapshots, and on a clean path its largest packets (1,452 bytes) from the start; TLS 1.3 with Go's choice of cipher (AES-128-GCM on hardware with AES), X25519, no resumption"})
}

// quicMaxPacket is the largest UDP payload that quic-go sends.
const quicMaxPacket = 1452

func quicConfig(o Options) *quic.Config {
	const window = 32 << 20
	cfg := &quic.Config{
		InitialStreamReceiveWindow: window, MaxStreamReceiveWindow: window,
		InitialConnectionReceiveWindow: window, MaxConnectionReceiveWindow: window,
		EnableDatagrams: o.Unreliable, MaxIdleTimeout: 3 * time.Minute,
	}
	if o.Calls {
		cfg.MaxIncomingStreams = 1 << 16 // no call waits for the limit to rise
	}
	if o.PacketCap > 0 || o.Stream && !o.Lossy { // discovery would take a while, and stop a little short
		cfg.InitialPacketSize = uint16(min(o.largestPacket(), quicMaxPacket))
	}
	// Small, sparse messages gain nothing for the cost of the probes.
	cfg.DisablePathMTUDiscovery = o.PacketCap > 0 || !o.Stream && !o.Lossy
	return cfg
}

func listenQUIC(o Options, handle func(Conn)) (Server, error) {
	cfg, der, err := serverTLS()
	if err != nil {
		return Server{}, err
	}
	u, err := host.ListenUDP(o.local())
	if err != nil {
		return Server{}, err
	}
	ln, err := (&quic.Transport{Conn: u}).Listen(cfg, quicConfig(o))
	if err != nil {
		return Server{}, errors.Join(err, u.Close())
	}
	go acceptAll(func() (*quic.Conn, error) { return ln.Accept(context.Background()) }, func(q *quic.Conn) {
		if o.Calls {
			acceptAll(func() (*quic.Stream, error) { return q.AcceptStream(context.Background()) },
				func(s *quic.Stream) { handle(callServer{quicCall{s}}) })
			return
		}
		if c, err := newQUICConn(o, q, q.AcceptStream, func() error { return q.CloseWithError(0, "") }); err == nil {
			handle(c)
		}
	})
	return Server{host.Addr(u), der}, nil
}

func dialQUIC(o Options, s Server) (Conn, error) {
	cfg, err := clientTLS(s)
	if err != nil {
		return nil, err
	}
	u, err := host.ListenUDP(o.local())
	if err != nil {
		return nil, err
	}
	q, err := quic.Dial(context.Background(), u, net.UDPAddrFromAddrPort(s.Addr), cfg, quicConfig(o))
	if err != nil {
		return nil, errors.Join(err, u.Close())
	}
	closer := func() error { return errors.Join(q.CloseWithError(0, ""), u.Close()) }
	if o.Calls {
		return &callClient{close: closer, open: func() (callStream, error) {
			s, err := q.OpenStreamSync(context.Background())
			return quicCall{s}, err
		}}, nil
	}
	return newQUICConn(o, q, q.OpenStreamSync, closer)
}

// A quicCall is the stream of one call. Its Close ends only the sending direction, and
// does nothing the second time.
type quicCall struct{ *quic.Stream }

func (s quicCall) CloseWrite() error { return s.Close() }

func newQUICConn(o Options, q *quic.Conn, open func(context.Context) (*quic.Stream, error), closer func() error) (Conn, error) {
	if o.Unreliable {
		return quicDatagrams{q, closer}, nil
	}
	s, err := open(context.Background())
	if err != nil {
		return nil, errors.Join(err, closer())
	}
	return newStream(o, s, closer), nil
}

type quicDatagrams struct {
	conn  *quic.Conn
	close func() error
}

func (d quicDatagrams) Send(p []byte) error { return d.conn.SendDatagram(p) }
func (d quicDatagrams) Recv([]byte) ([]byte, error) {
	return d.conn.ReceiveDatagram(context.Background())
}
func (d quicDatagrams) Close() error { return d.close() }
