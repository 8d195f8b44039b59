package peer

import (
	"crypto/cipher"
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/bench/internal/host"
)

const (
	limitHeader   = 16
	limitNonce    = 12
	limitOverhead = limitHeader + 16 // with the tag
)

// trainPackets returns how many packets the limit sends in one system call.
func trainPackets(o Options) int { return maxDatagram / o.largestPacket() }

// LimitSize returns the only message size of the limit: one full train.
func LimitSize(o Options) int { return trainPackets(o) * (o.largestPacket() - limitOverhead) }

func init() {
	register(Peer{Name: "limit", Label: "the limit",
		Settings: "no protocol: the largest packets that the path carries, sealed with AES-256-GCM on hardware with AES, over GSO and GRO, with just enough credit that none is lost; for handshakes, only their 2 key pairs and 8 X25519 exchanges, on all cores",
		Listen: func(o Options, handle func(Conn)) (Server, error) {
			c, err := newLimitConn(o, netip.AddrPort{})
			if err != nil {
				return Server{}, err
			}
			go handle(c)
			return Server{Addr: host.Addr(c.UDPConn)}, nil
		},
		Dial: func(o Options, s Server) (Conn, error) { return newLimitConn(o, s.Addr) }})
}

// A limitConn carries trains one way, and credit the other.
type limitConn struct {
	udpConn
	packetSize, messageSize  int
	aead                     cipher.AEAD
	train                    []byte
	nonce                    [limitNonce]byte
	credit                   [8]byte
	window, trains, credited uint64
	packets                  uint64
}

func newLimitConn(o Options, to netip.AddrPort) (*limitConn, error) {
	aead, err := fastestAEAD(o, make([]byte, keySize), aes256) // a fixed key will do, as only the cost matters
	if err != nil {
		return nil, err
	}
	u, err := host.ListenUDP(o.local())
	if err != nil {
		return nil, err
	}
	if err := host.Offload(u, o.largestPacket()); err != nil {
		return nil, errors.Join(err, u.Close())
	}
	window := min(max(batchio.ProbeUDPRecvBufSize(host.SocketBuffer)>>16, 1), 20)
	return &limitConn{udpConn: udpConn{u, to}, packetSize: o.largestPacket(), messageSize: LimitSize(o),
		aead: aead, train: make([]byte, 1<<16), window: uint64(window)}, nil
}

func (c *limitConn) Send(p []byte) error {
	for c.trains >= c.credited+c.window {
		if _, err := c.udpConn.Recv(c.credit[:]); err != nil {
			return err
		}
		c.credited = binary.LittleEndian.Uint64(c.credit[:])
	}
	out := c.train[:0]
	for payload := range slices.Chunk(p, c.packetSize-limitOverhead) {
		binary.LittleEndian.PutUint64(c.nonce[4:], c.packets)
		out = append(append(out, 0, 0, 0, 0), c.nonce[:]...)
		out = c.aead.Seal(out, c.nonce[:], payload, nil)
		c.packets++
	}
	c.trains++
	return c.udpConn.Send(out)
}

func (c *limitConn) Recv(buf []byte) ([]byte, error) {
	for buf = buf[:0]; len(buf) < c.messageSize; {
		train, err := c.udpConn.Recv(c.train)
		if err != nil {
			return nil, err
		}
		for packet := range slices.Chunk(train, c.packetSize) {
			if len(packet) != c.packetSize {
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
