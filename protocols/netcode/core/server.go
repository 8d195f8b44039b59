package core

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"io"
	"net"
	"net/netip"
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/crypto"
)

// scanInterval is the least time between two looks at every client's timers.
const scanInterval = 10 * time.Millisecond

// Server is the server's side of all its connections ("Server-Side Connection Process").
type Server struct {
	cfg       ServerConfig
	addresses map[netip.AddrPort]bool
	refusing  bool
	closed    bool

	challengeKey      *crypto.AEAD
	challengeSequence uint64
	sequence          uint64 // of challenge and denied packets
	tokens            history
	pending           map[netip.AddrPort]*applicant

	slots    []*slot // nil where free
	byAddr   map[netip.AddrPort]*slot
	ids      map[uint64]bool
	nextScan time.Duration

	closing closing

	in    drive.Queue[notice] // the order of events; the payloads are in their slots
	out   outbox
	stats Stats
}

// A slot is a connected client.
type slot struct {
	link
	peer      *Peer
	server    *Server
	id        uint64
	index     int
	keepAlive [8]byte
	confirmed bool
	unread    inbox
	err       error // why it has ended
}

// NewServer returns a server with all its slots free.
func NewServer(cfg ServerConfig) (*Server, error) {
	if err := cfg.check(); err != nil {
		return nil, err
	}
	if cfg.Rand == nil {
		cfg.Rand = rand.Reader
	}
	var key crypto.Key
	_, keyErr := io.ReadFull(cfg.Rand, key[:])
	sequence, err := firstSequence(cfg.Rand)
	err = cmp.Or(keyErr, err)
	if err != nil {
		return nil, fmt.Errorf("netcode: ServerConfig.Rand: %w", err)
	}
	s := &Server{
		cfg:          cfg,
		addresses:    map[netip.AddrPort]bool{},
		challengeKey: crypto.NewAEAD(crypto.ChaCha20Poly1305, key),
		sequence:     1<<63 + sequence, // shares its keys with the slots' counters, so it stays clear of them
		tokens:       history{uses: map[tokenID]tokenUse{}, limit: cmp.Or(cfg.MaxTokens, defaultMaxTokens)},
		pending:      map[netip.AddrPort]*applicant{},
		slots:        make([]*slot, cmp.Or(cfg.MaxClients, defaultMaxClients)),
		byAddr:       map[netip.AddrPort]*slot{},
		ids:          map[uint64]bool{},
		nextScan:     drive.Never,
	}
	for _, a := range cfg.Addresses {
		s.addresses[canonical(a)] = true
	}
	return s, nil
}

// firstSequence draws a number below 2^62. All servers in a token have its keys,
// and would repeat each other's nonces if they counted from the same start.
func firstSequence(random io.Reader) (uint64, error) {
	var b [8]byte
	_, err := io.ReadFull(random, b[:])
	return le.Uint64(b[:]) >> 2, err
}

// Receive takes the datagrams of m, which it may overwrite. Tokens expire by wall.
// If it ignores any, it tells why it ignored the last: a hint for a log, and no
// fault of the server.
func (s *Server) Receive(now time.Duration, wall time.Time, m *batchio.Message) (ignored error) {
	for datagram := range m.Datagrams() {
		var why error
		// Whatever a connected address sends, it cannot start a second handshake.
		switch client := s.byAddr[m.Addr]; {
		case client != nil:
			why = s.onConnected(now, client, datagram)
		case s.closed:
			why = net.ErrClosed
		case s.out.full():
			why = errBusy
		case len(datagram) > 0 && PacketType(datagram[0]) == typeRequest:
			why = s.onRequest(now, uint64(max(wall.Unix(), 0)), m, datagram)
		default:
			why = s.onResponse(now, m.Addr, datagram)
		}
		if why != nil {
			s.stats.Ignored++
			ignored = why
		}
	}
	return ignored
}

// onConnected follows "Connected Clients".
func (s *Server) onConnected(now time.Duration, c *slot, datagram []byte) error {
	p, err := c.codec.Open(datagram)
	switch {
	case err != nil:
		return err
	case p.Type == TypeResponse: // a repeat; the next keep-alive is its answer
		return errType
	case p.Type == TypeDisconnect:
		s.free(c, ErrDisconnected)
	case p.Type == TypePayload:
		s.onPayload(c, p.Body)
	}
	c.heard = now
	c.confirmed = true
	return nil
}

func (s *Server) onPayload(c *slot, payload []byte) {
	if c.unread.len() < maxUnread && !s.backlogged() {
		s.in.Push(notice{Payload, c}, nil)
		c.unread.push(payload)
		s.stats.PayloadsReceived++
		return
	}
	s.stats.PayloadsDropped++
	if c.unread.len() > 0 {
		c.unread.replaceOldest(payload)
	}
}

// backlogged bounds the events of an application that does not read, however
// many clients come and go.
func (s *Server) backlogged() bool { return s.in.Len() >= len(s.slots)*(maxUnread+2) }

func (s *Server) free(c *slot, why error) {
	s.slots[c.index] = nil
	c.err = why
	delete(s.byAddr, c.addr)
	delete(s.ids, c.id)
	s.in.Push(notice{Disconnected, c}, nil)
}

// Pull runs the timers and adds what is to be sent to out. It reports whether
// more is waiting than out had room for.
func (s *Server) Pull(now time.Duration, out *batchio.Batch) (more bool) {
	if s.closed {
		more = s.closing.queue(now, &s.out)
		return s.out.pull(now, out) || more
	}
	more = s.out.pull(now, out)
	if now < s.nextScan {
		return more
	}
	s.scan(now)
	return s.out.pull(now, out)
}

func (s *Server) scan(now time.Duration) {
	next := drive.Never
	for _, c := range s.slots {
		if c == nil {
			continue
		}
		if now >= c.timesOut() {
			s.free(c, ErrTimeout)
			continue
		}
		if now >= c.sendDue() && !s.out.full() {
			s.sendKeepAlive(now, c)
		}
		next = min(next, c.timesOut(), c.sendDue())
	}
	for addr, a := range s.pending {
		if now >= a.expires {
			delete(s.pending, addr)
		} else {
			next = min(next, a.expires)
		}
	}
	s.nextScan = max(next, now+scanInterval)
}

func (s *Server) sendKeepAlive(now time.Duration, c *slot) {
	s.out.send(&c.link, TypeKeepAlive, c.keepAlive[:])
	c.sent = now
}

// Deadline returns when to call Pull if nothing happens before, or [drive.Never].
func (s *Server) Deadline() time.Duration { return min(s.nextScan, s.closing.due()) }

var errForeignPeer = fmt.Errorf("netcode: not a peer of this server: %w", net.ErrClosed)

func (s *Server) slotOf(p *Peer) (*slot, error) {
	if p == nil || p.slot == nil || p.slot.server != s {
		return nil, errForeignPeer
	}
	return p.slot, p.slot.err
}

// Send queues a copy of payload. It returns [ErrWouldBlock] while 1 MiB waits for
// Pull and, if the peer has gone, the error of its Disconnected event.
func (s *Server) Send(to *Peer, payload []byte) error {
	c, err := s.slotOf(to)
	err = cmp.Or(err, s.out.admit(payload))
	if err != nil {
		return err
	}
	if !c.confirmed { // it may still lack the keep-alive that completes its handshake
		s.out.send(&c.link, TypeKeepAlive, c.keepAlive[:])
	}
	s.out.send(&c.link, TypePayload, payload)
	s.stats.PayloadsSent++
	return nil
}

// Recv returns the next event, with any payload in buf if that has the capacity.
// If there is none it returns [ErrWouldBlock] or, after Close, [net.ErrClosed].
func (s *Server) Recv(buf []byte) (Event, error) {
	if s.in.Len() == 0 {
		return Event{}, cmp.Or(s.Err(), ErrWouldBlock)
	}
	n, _ := s.in.Peek()
	ev := Event{Kind: n.kind, Peer: n.slot.peer}
	switch n.kind {
	case Payload:
		ev.Payload = n.slot.unread.pop(buf)
	case Disconnected:
		n.slot.unread = inbox{} // the application may keep the Peer
		ev.Err = n.slot.err
	}
	s.in.Drop()
	return ev, nil
}

// Unread returns the number of events that wait for Recv.
func (s *Server) Unread() int { return s.in.Len() }

// Clients returns the number of slots in use.
func (s *Server) Clients() int { return len(s.byAddr) }

// Disconnect frees p's slot, if it still has one, and queues the disconnect packets.
func (s *Server) Disconnect(p *Peer) {
	if c, err := s.slotOf(p); err == nil {
		s.out.disconnect(&c.link)
		s.free(c, net.ErrClosed)
	}
}

// StopAccepting denies new clients from now on, as a full server does.
func (s *Server) StopAccepting() { s.refusing = true }

// Err returns [net.ErrClosed] after Close, and nil before.
func (s *Server) Err() error {
	if s.closed {
		return net.ErrClosed
	}
	return nil
}

// Stats returns the server's counters.
func (s *Server) Stats() Stats { return s.stats }
