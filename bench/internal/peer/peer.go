// Package peer puts each transport behind one interface. To add one, write a
// file that calls register, and name in Joins the rows that it should run in.
//
// A peer lives in a process of its own, whose exit is what stops its listener.
package peer

import (
	"bufio"
	"io"
	"net/netip"
	"slices"

	"github.com/wiresocket-go/stack/bench/internal/host"
)

const (
	// Headers is what IPv4 and UDP add to a payload.
	Headers = 28
	// LinkPacketSize is the largest UDP payload that the emulated link carries.
	LinkPacketSize = 1500 - Headers
	// maxDatagram is the largest UDP payload of IPv4, which loopback carries whole.
	maxDatagram = 65535 - Headers
)

// Options tell a transport about the work, so that it can use its best settings.
type Options struct {
	Size       int  // of every message
	Unreliable bool // use datagrams
	Stream     bool // messages come back to back, so throughput counts more than delay
	Shared     bool // dial from a few sockets, if the transport can
	OneKey     bool // the client keeps one key, as those with an identity do
	Lossy      bool // the path is an emulated link
	Window     int  // in packets, for a transport with no congestion control; 0 is its default
	Calls      bool // each message and its echo have a stream of their own; see Caller
	Repair     bool // use forward error correction
	Channels   int  // of one connection, each with messages of its own; see Multiplexer

	MTU       int        // of the veth pair between two network namespaces; 0 is loopback
	PacketCap int        // the largest UDP payload allowed; 0 leaves it to the transport
	ChaCha    bool       // use ChaCha20-Poly1305, if the transport can be told to
	Local     netip.Addr // this end's address, if it is not loopback's

	Mode    string // kcptun's profile of timers
	Program string // the path of the command built from Peer.Package
}

// local returns a free port at this end's address.
func (o Options) local() netip.AddrPort {
	if o.Local.IsValid() {
		return netip.AddrPortFrom(o.Local, 0)
	}
	return host.Loopback
}

// largestPacket returns the largest UDP payload that is allowed, and that the path carries.
func (o Options) largestPacket() int {
	switch {
	case o.PacketCap > 0:
		return o.PacketCap
	case o.Lossy:
		return LinkPacketSize
	case o.MTU > 0:
		return o.MTU - Headers
	}
	return maxDatagram
}

// smallStream reports whether messages come back to back, and several fit in any packet.
func (o Options) smallStream() bool { return o.Stream && o.Size <= 512 }

// A Conn carries messages of Options.Size bytes.
type Conn interface {
	Send(p []byte) error
	// Recv returns the next message, in buf if it can.
	Recv(buf []byte) ([]byte, error)
	Close() error
}

// A Prioritizer has a second stream, whose messages overtake those of the first.
type Prioritizer interface{ Urgent() Conn }

// A Multiplexer has Options.Channels channels, numbered from 0.
type Multiplexer interface{ Channel(i int) Conn }

// A Resender counts its packets.
type Resender interface{ Packets() (sent, resent uint64) }

// A Server is what a client needs to connect.
type Server struct {
	Addr netip.AddrPort
	Key  []byte
}

// A Peer is a transport under test.
type Peer struct {
	Name     string // for -peers
	Label    string // for tables and charts
	Settings string
	Joins    []string // rows beyond those that name it, such as "bulk-1232" and "loss1"
	Needs    []string // programs that must be installed
	Package  string   // a command of the workspace that must be built

	// Listen binds to this end's address, and calls handle on a new goroutine for each connection,
	// for each stream with Options.Calls, or for each channel with Options.Channels.
	Listen func(o Options, handle func(Conn)) (Server, error)
	Dial   func(o Options, s Server) (Conn, error)
}

var peers []Peer

func register(p Peer) { peers = append(peers, p) }

// All returns every transport.
func All() []Peer { return peers }

// Find returns the transport of this name.
func Find(name string) (Peer, bool) {
	i := slices.IndexFunc(peers, func(p Peer) bool { return p.Name == name })
	if i < 0 {
		return Peer{}, false
	}
	return peers[i], true
}

// acceptAll serves each connection until accept fails, which clients then notice.
func acceptAll[C any](accept func() (C, error), serve func(C)) {
	for {
		c, err := accept()
		if err != nil {
			return
		}
		go serve(c)
	}
}

// A stream cuts a byte stream into messages. Their size is known, so it spends
// nothing on framing.
type stream struct {
	r     io.Reader
	w     io.Writer
	close func() error
}

func newStream(o Options, rw io.ReadWriter, closer func() error) stream {
	if o.smallStream() {
		return stream{bufio.NewReaderSize(rw, 64<<10), rw, closer}
	}
	return stream{rw, rw, closer}
}

func (s stream) Send(p []byte) error {
	_, err := s.w.Write(p)
	return err
}

func (s stream) Recv(buf []byte) ([]byte, error) {
	n, err := io.ReadFull(s.r, buf)
	return buf[:n], err
}

func (s stream) Close() error { return s.close() }
