package iwp

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync/atomic"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/protocols/iwp/codec"
	"github.com/wiresocket-go/stack/protocols/iwp/internal/flow"
	"github.com/wiresocket-go/stack/protocols/iwp/internal/session"
)

// maxHandshakes is how many packets wait for their signatures to be checked.
const maxHandshakes = 256

var errOverloaded = errors.New("not admitted to the handshake queue")

// A handshaker takes the packets that belong to no connection: a listener, or a dial.
type handshaker interface {
	// admit runs on the socket's goroutine, and reports whether p is worth queueing.
	admit(p flow.Packet) bool
	// handle runs on another, for one packet at a time.
	handle(p flow.Packet)
	// socketClosed follows the last call of handle.
	socketClosed()
}

// endpoint is a socket and its connections. Its goroutine gives each D to
// its connection, and only queues the rest, so an unknown peer cannot hold it up.
type endpoint struct {
	settings
	socket     *drive.Writer // all connections share its queue, and so its bounds
	clock      drive.Clock
	log        *slog.Logger
	obfuscator *codec.Obfuscator
	handshaker handshaker
	handshakes *drive.WorkQueue[flow.Packet]
	conns      drive.Table[codec.FlowID, *Conn]
	done       <-chan struct{} // closed when the socket is, and its goroutines have ended
	dropped    atomic.Uint64   // packets that reached no connection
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
		settings: settings, socket: drive.NewWriter(socket), clock: drive.NewClock(), log: cfg.Logger,
		obfuscator: codec.NewObfuscator(codec.IdentityOf(settings.flow.Key)),
	}, nil
}

// serve starts to read the socket.
func (e *endpoint) serve(h handshaker) {
	e.handshaker = h
	e.handshakes = drive.NewWorkQueue(maxHandshakes, 1, h.handle)
	e.done = drive.Dispatch(e.socket, drive.Demux(router{e}))
}

// router keeps the methods of a [drive.Router] off the Listener, which embeds its endpoint.
type router struct{ *endpoint }

func (e router) Route(datagram *batchio.Message, last drive.Receiver) drive.Receiver {
	data, obfuscated, err := e.obfuscator.Unwrap(datagram.Data)
	if err != nil {
		e.drop(datagram.Addr, err)
		return nil
	}
	datagram.Data = data
	if header, err := codec.ParseDataHeader(data); err == nil {
		if c, ok := last.(*connDriver); ok && c.flow == header.Flow {
			return last
		}
		if c, ok := e.conns.Load(header.Flow); ok {
			return (*connDriver)(c)
		}
	}
	if !e.queueHandshake(flow.Packet{From: addressOf(datagram), Obfuscated: obfuscated, Data: data}) {
		e.drop(datagram.Addr, errOverloaded)
	}
	return nil
}

func (e *endpoint) queueHandshake(p flow.Packet) bool {
	if e.handshakes.Full() || !e.handshaker.admit(p) {
		return false
	}
	p.Data = bytes.Clone(p.Data)
	return e.handshakes.Push(p)
}

func (e router) Closed() {
	e.handshakes.Stop() // only handshakes add connections, so the table is final
	e.handshaker.socketClosed()
	for c := range e.conns.Values() {
		c.end(net.ErrClosed)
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

// attach makes a connection of s. Only the handshaker's handle may call it.
func (e *endpoint) attach(s *session.Session, ownsSocket bool) *Conn {
	c := &Conn{endpoint: e, session: s, ownsSocket: ownsSocket, released: make(chan struct{})}
	c.flow, c.peer = s.Names()
	c.pump.Init((*connDriver)(c), e.socket, e.clock)
	c.pump.Lock()
	defer c.pump.Unlock()
	e.conns.Store(c.flow, c)
	c.pump.RunSoon()
	return c
}

// close closes the socket, which gets a second at most to take what is queued, and waits for that.
func (e *endpoint) close() {
	_ = e.socket.Close() // nothing could be done about a failure
	<-e.done
}
