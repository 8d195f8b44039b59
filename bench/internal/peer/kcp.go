package peer

import (
	"cmp"
	"crypto/rand"
	"errors"
	mathrand "math/rand/v2"
	"net"

	"github.com/xtaci/kcp-go/v5"

	"github.com/wiresocket-go/stack/bench/internal/host"
)

func init() {
	register(Peer{Name: "kcp", Label: "kcp-go", Listen: listenKCP, Dial: dialKCP,
		Settings: "fastest mode (nodelay, 10 ms, fast resend, no congestion control), stream mode, no FEC unless named, AES-128-GCM on hardware with AES, with a shared key and no handshake, a window of 1,024 packets unless named, the largest packets that it takes (1,500 bytes) or the path carries; delayed writes for streams of messages up to 16 KiB, immediate ACKs for sparse ones on a lossy link"})
}

// kcpMaxPacket is the largest UDP payload that kcp-go takes.
const kcpMaxPacket = 1500

// kcpShards returns the data and parity packets of a block. 10+3 is the default of kcptun.
func kcpShards(o Options) (data, parity int) {
	if o.Repair {
		return 10, 3
	}
	return 0, 0
}

func kcpSocket(o Options, key []byte) (*net.UDPConn, kcp.BlockCrypt, error) {
	aead, err := fastestAEAD(o, key, aes128)
	if err != nil {
		return nil, nil, err
	}
	u, err := host.ListenUDP(o.local())
	return u, kcp.NewAEADCrypt(aead), err
}

func newKCPConn(o Options, s *kcp.UDPSession) Conn {
	window := cmp.Or(o.Window, 1024)
	s.SetNoDelay(1, 10, 2, 1)
	s.SetWindowSize(window, window)
	s.SetMtu(min(o.largestPacket(), kcpMaxPacket)) // it has no discovery, so it is told
	s.SetStreamMode(true)                          //nolint:staticcheck // it is what lets small writes share a packet
	s.SetWriteDelay(o.Stream && o.Size <= 16<<10)
	s.SetACKNoDelay(o.Lossy && !o.Stream)
	return newStream(o, s, s.Close)
}

func listenKCP(o Options, handle func(Conn)) (Server, error) {
	key := make([]byte, keySize)
	if _, err := rand.Read(key); err != nil {
		return Server{}, err
	}
	u, block, err := kcpSocket(o, key)
	if err != nil {
		return Server{}, err
	}
	data, parity := kcpShards(o)
	ln, err := kcp.ServeConn(block, data, parity, u)
	if err != nil {
		return Server{}, errors.Join(err, u.Close())
	}
	go acceptAll(ln.AcceptKCP, func(s *kcp.UDPSession) { handle(newKCPConn(o, s)) })
	return Server{host.Addr(u), key}, nil
}

func dialKCP(o Options, s Server) (Conn, error) {
	u, block, err := kcpSocket(o, s.Key)
	if err != nil {
		return nil, err
	}
	data, parity := kcpShards(o)
	session, err := kcp.NewConn4(mathrand.Uint32(), net.UDPAddrFromAddrPort(s.Addr), block, data, parity, true, u)
	if err != nil {
		return nil, errors.Join(err, u.Close())
	}
	return newKCPConn(o, session), nil
}
