package peer

import (
	"crypto/cipher"
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"

	"golang.org/x/crypto/chacha20poly1305"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/bench/internal/host"
)

const (
	limitHeader  = 16
	limitPayload = PacketSize - limitHeader - chacha20poly1305.Overhead
	trainPackets = 65507 / PacketSize

	// LimitSize is the only message size of the limit: one full train.
	LimitSize = trainPackets * limitPayload
)

func init() {
	register(Peer{Name: "limit", Label: "the limit",
		Settings: "no protocol: ChaCha20-Poly1305 packets over GSO and GRO, with just enough credit that none is lost; for handshakes, only their 2 key pairs and 8 X25519 exchanges, on all cores",
		Listen: func(_ Options, handle func(Conn)) (Server, error) {
			c, err := newLimitConn(netip.AddrPort{})
			if err != nil {
				return Server{}, err
			}
			go handle(c)
			return Server{Addr: host.Addr(c.UDPConn)}, nil
		},
		Dial: func(_ Options, s Server) (Conn, error) { return newLimitConn(s.Addr) }})
}

// A limitConn carries trains one way, and credit the other.
type limitConn struct {
	udpConn
	aead                     cipher.AEAD
	train                    []byte
	nonce                    [chacha20poly1305.NonceSize]byte
	credit                   [8]byte
	window, trains, credited uint64
}

func newLimitConn(to netip.AddrPort) (*limitConn, error) {
	aead, err := chacha20poly1305.New(make([]byte, chacha20poly1305.KeySize)) // a fixed key will do, as only the cost matters
	if err != nil {
		return nil, err
	}
	u, err := host.ListenUDP(host.Loopback)
	if err != nil {
		return nil, err
	}
	if err := host.Offload(u, PacketSize); err != nil {
		return nil, errors.Join(err, u.Close())
	}
	window := min(max(batchio.ProbeUDPRecvBufSize(host.SocketBuffer)>>16, 1), 20)
	return &limitConn{udpConn: udpConn{u, to}, aead: aead, train: make([]byte, 1<<16), window: uint64(window)}, nil
}

func (c *limitConn) Send(p []byte) error {
	for c.trains >= c.credited+c.window {
		if _, err := c.udpConn.Recv(c.credit[:]); err != nil {
			return err
		}
		c.credited = binary.LittleEndian.Uint64(c.credit[:])
	}
	out, number := c.train[:0], c.trains*trainPackets
	for payload := range slices.Chunk(p, limitPayload) {
		binary.LittleEndian.PutUint64(c.nonce[4:], number)
		out = append(append(out, 0, 0, 0, 0), c.nonce[:]...)
		out = c.aead.Seal(out, c.nonce[:], payload, nil)
		number++
	}
	c.trains++
	return c.udpConn.Send(out)
}

func (c *limitConn) Recv(buf []byte) ([]byte, error) {
	for buf = buf[:0]; len(buf) < LimitSize; {
		train, err := c.udpConn.Recv(c.train)
		if err != nil {
			return nil, err
		}
		for packet := range slices.Chunk(train, PacketSize) {
			if len(packet) != PacketSize {
				return nil, errors.New("short packet")
			}
			buf, err = c.aead.Open(buf, packet[4:limitHeader], packet[limitHeader:], nil)
			if err != nil {
				return nil, err
			}
		}
	}
	c.trains++
	if c.trains%max(c.window/4, 1) != 0 {
		return buf, nil
	}
	binary.LittleEndian.PutUint64(c.credit[:], c.trains)
	return buf, c.udpConn.Send(c.credit[:])
}
