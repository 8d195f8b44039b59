package iwp

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/protocols/iwp/codec"
	"github.com/wiresocket-go/stack/protocols/iwp/internal/flow"
	"github.com/wiresocket-go/stack/protocols/iwp/internal/session"
)

// handshakeQueue is how many packets wait for their signatures to be checked.
const handshakeQueue = 256

var errOverloaded = errors.New("not admitted to the handshake queue")

// endpoint is a socket and its connections. Its goroutine gives each D to its
// connection, and only queues the rest, so a stranger cannot hold it up.
type endpoint struct {
	settings
	socket     batchio.Conn
	writer     *drive.Writer // on socket; all connections share its queue, and so its bounds
	clock      drive.Clock
	log        *slog.Logger
	obfuscator *codec.Obfuscator
	handshakes chan flow.Packet // closed when the socket is
	done       chan struct{}    // closed when the goroutine has ended
	dropped    atomic.Uint64    // packets that reached no connection
	touched    []*Conn          // by the present batch

	mu    sync.Mutex             // never held while taking a connection's lock
	conns map[codec.FlowID]*Conn // nil once the socket is closed
}

func newEndpoint(cfg *Config, address string) (*endpoint, error) {
	settings, err := cfg.check()
	if err != nil {
		return nil, cfg.discard(err)
	}
	socket, err := drive.Socket(cfg.Socket, address)
	if err != nil {
		return nil, fmt.Errorf("iwp: %w", err)
	}
	return &endpoint{
		settings: settings, socket: socket, writer: drive.NewWriter(socket), clock: drive.NewClock(), log: cfg.Logger,
		obfuscator: codec.NewObfuscator(codec.IdentityOf(settings.flow.Key)),
		handshakes: make(chan flow.Packet, handshakeQueue), done: make(chan struct{}),
		conns: map[codec.FlowID]*Conn{},
	}, nil
}

// serve reads the socket until it is closed. Packets of no connection are queued if
// admit, which must be cheap, agrees.
func (e *endpoint) serve(admit func(flow.Packet) bool) {
	defer close(e.done)
	_ = e.socket.Serve(func(msgs []batchio.Message) { // it fails only by being closed
		for i := range msgs {
			e.receive(&msgs[i], admit)
		}
		for _, c := range e.touched {
			c.endBatch()
		}
		clear(e.touched)
		e.touched = e.touched[:0]
	})
	e.mu.Lock()
	conns := e.conns
	e.conns = nil
	e.mu.Unlock()
	for _, c := range conns {
		c.end(net.ErrClosed)
	}
	close(e.handshakes)
}

// receive takes a datagram or a train, and locks a connection once for each run of its packets.
func (e *endpoint) receive(m *batchio.Message, admit func(flow.Packet) bool) {
	var run receiving
	defer run.finish()
	for datagram := range m.Datagrams() {
		data, obfuscated, err := e.obfuscator.Unwrap(datagram)
		p := flow.Packet{From: session.Address{Remote: m.Addr, Local: m.Local}, Obfuscated: obfuscated, Data: data}
		header, notData := codec.ParseDataHeader(data)
		if notData == nil && (run.conn == nil || run.conn.flow != header.Flow) {
			run.finish()
			run.begin(e.find(header.Flow))
		}
		switch {
		case err != nil:
			e.drop(m.Addr, err)
		case notData == nil && run.conn != nil:
			e.note(m.Addr, run.conn.session.Receive(run.now, p.From, data))
		case len(e.handshakes) < handshakeQueue && admit(p): // no other goroutine sends
			p.Data = bytes.Clone(data)
			e.handshakes <- p
		default:
			e.drop(m.Addr, errOverloaded)
		}
	}
}

func (e *endpoint) drop(from netip.AddrPort, why error) {
	e.dropped.Add(1)
	e.note(from, why)
}

func (e *endpoint) note(from netip.AddrPort, why error) {
	if why != nil && e.log != nil && e.log.Enabled(context.Background(), slog.LevelDebug) {
		e.log.Debug("packet dropped", "peer", from, "why", why)
	}
}

// send sends a handshake message. A failure counts as loss, for the dialer to repair.
func (e *endpoint) send(to session.Address, datagram []byte) error {
	err := e.socket.WriteBatch([]batchio.Message{{Data: datagram, Addr: to.Remote, Local: to.Local}})
	e.note(to.Remote, err)
	return err
}

// attach makes a connection of s, which has ended already if the socket is closed.
func (e *endpoint) attach(s *session.Session, ownsSocket bool) *Conn {
	c := &Conn{endpoint: e, session: s, ownsSocket: ownsSocket, released: make(chan struct{}), sendTurn: make(chan struct{}, 1)}
	c.flow, c.peer = s.Names()
	c.pump.Init(connCore{c}, e.writer, e.clock)
	c.pump.Lock()
	defer c.pump.Unlock()
	e.mu.Lock()
	if e.conns == nil {
		s.End(net.ErrClosed)
	} else {
		e.conns[c.flow] = c
	}
	e.mu.Unlock()
	c.pump.RunSoon()
	return c
}

func (e *endpoint) detach(c *Conn) {
	e.mu.Lock()
	defer e.mu.Unlock()
	delete(e.conns, c.flow)
}

func (e *endpoint) find(id codec.FlowID) *Conn {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.conns[id]
}

func (e *endpoint) count() int {
	e.mu.Lock()
	defer e.mu.Unlock()
	return len(e.conns)
}

func (e *endpoint) all() []*Conn {
	e.mu.Lock()
	defer e.mu.Unlock()
	return slices.Collect(maps.Values(e.conns))
}

func (e *endpoint) close() {
	_ = e.socket.Close() // nothing could be done about a failure
	<-e.done
}
