package netcode

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/protocols/netcode/core"
)

// ServerConfig describes a [Server]. Only Key is required.
type ServerConfig struct {
	// Key and ProtocolID are those of the service that issues tokens.
	Key        Key
	ProtocolID uint64
	// Addresses are the public addresses by which tokens name this server; port 0
	// stands for the bound port. Empty means the bound address, which must then not
	// be a wildcard.
	Addresses []netip.AddrPort
	// MaxClients is the number of slots, up to 65,536. Zero means 256.
	MaxClients int
	// MaxTokens is how many unexpired tokens are remembered, so that none is used
	// twice; further ones are ignored. Zero means 65,536.
	MaxTokens int
	// Socket, if set, is used in place of Listen's address. It is closed when the
	// server ends or fails to start; batchio.Wrap lends a net.PacketConn that stays open.
	Socket batchio.Conn
	// Logger, if set, is told at debug level why datagrams are ignored, which their
	// senders never learn, and why the socket refuses ours. It holds up the server
	// while it writes.
	Logger *slog.Logger
}

// Server admits the holders of tokens, and reports all that they do as one
// stream of events.
type Server struct {
	addr netip.AddrPort
	loop drive.Loop // its lock guards the rest
	waiters
	core    *core.Server
	handler *handler // while Serve runs
}

// Listen starts a server on address, which is "host:port". An empty host takes all
// addresses, IPv4 and IPv6.
func Listen(address string, cfg ServerConfig) (*Server, error) {
	socket, err := drive.Socket(cfg.Socket, address)
	if err != nil {
		return nil, fmt.Errorf("netcode: %w", err)
	}
	s := &Server{addr: socket.LocalAddr()}
	s.core, err = core.NewServer(core.ServerConfig{
		Key:        cfg.Key,
		ProtocolID: cfg.ProtocolID,
		Addresses:  ownAddresses(cfg.Addresses, s.addr),
		MaxClients: cfg.MaxClients,
		MaxTokens:  cfg.MaxTokens,
	})
	if err != nil {
		return nil, discard(socket, err)
	}
	s.loop.Start(serverEndpoint{s.core, s, cfg.Logger}, socket, drive.NewClock())
	return s, nil
}

func ownAddresses(public []netip.AddrPort, bound netip.AddrPort) []netip.AddrPort {
	if len(public) == 0 {
		return []netip.AddrPort{bound}
	}
	own := slices.Clone(public)
	for i, a := range own {
		if a.Port() == 0 {
			own[i] = netip.AddrPortFrom(a.Addr(), bound.Port())
		}
	}
	return own
}

// Recv waits for the next event, whose payload is the caller's for good. After Close
// and the last event, the error is [net.ErrClosed].
func (s *Server) Recv(ctx context.Context) (Event, error) { return s.RecvInto(ctx, nil) }

// RecvInto is [Server.Recv], and returns a payload in buf if that has the capacity.
func (s *Server) RecvInto(ctx context.Context, buf []byte) (ev Event, err error) {
	err = s.loop.Await(ctx, &s.readable, func() error {
		ev, err = s.core.Recv(buf)
		return err
	})
	return ev, err
}

// TryRecv is [Server.RecvInto], but returns [ErrWouldBlock] instead of waiting.
func (s *Server) TryRecv(buf []byte) (Event, error) {
	s.loop.Lock()
	defer s.loop.Unlock()
	return s.core.Recv(buf)
}

// Send queues a copy of payload, which has 1 to [MaxPayload] bytes. It waits only
// while the socket is 1 MiB behind. If the peer has gone, the error is that of its
// Disconnected event.
func (s *Server) Send(ctx context.Context, to *Peer, payload []byte) error {
	return s.loop.Await(ctx, &s.writable, func() error { return s.send(to, payload) })
}

// TrySend is [Server.Send], but returns [ErrWouldBlock] instead of waiting.
func (s *Server) TrySend(to *Peer, payload []byte) error {
	return drive.Get(&s.loop, func() error { return s.send(to, payload) })
}

func (s *Server) send(to *Peer, payload []byte) error {
	err := s.core.Send(to, payload)
	if err == nil {
		s.loop.RunSoon()
	}
	return err
}

// Disconnect frees p's slot and tells the client, after what is queued for it.
// It does nothing if p has gone.
func (s *Server) Disconnect(p *Peer) {
	s.loop.Lock()
	defer s.loop.Unlock()
	s.core.Disconnect(p)
	s.loop.RunSoon()
}

// StopAccepting denies new clients from now on, which sends them to their next
// address. Those that are connected stay.
func (s *Server) StopAccepting() { s.loop.Do(s.core.StopAccepting) }

// Shutdown stops accepting, waits for the clients to leave, and closes the server.
// If ctx ends first it disconnects those that remain, and returns ctx's error.
func (s *Server) Shutdown(ctx context.Context) error {
	s.StopAccepting()
	defer s.loop.Close()
	return s.loop.Await(ctx, &s.changed, func() error {
		if s.core.Clients() > 0 {
			return ErrWouldBlock
		}
		return nil
	})
}

// Addr returns the address that the server is bound to.
func (s *Server) Addr() netip.AddrPort { return s.addr }

// Stats returns the server's counters.
func (s *Server) Stats() Stats { return drive.Get(&s.loop, s.core.Stats) }

// Close sends what is queued, disconnects every client, and closes the socket. With many
// clients that takes up to a second. It always returns nil, and may be called again.
func (s *Server) Close() error {
	s.loop.Close()
	return nil
}
