package dilation

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"net"
	"os"
	"time"

	"github.com/wiresocket-go/stack/protocols/dilation/internal/control"
	"github.com/wiresocket-go/stack/protocols/dilation/link"
)

const (
	handshakeTimeout = 20 * time.Second
	attemptTimeout   = time.Minute // for a dial, and again for a relay to find the peer
	maxHandshakes    = 64          // of accepted connections, at once
	relayDelay       = time.Second // the head start of direct connections
	firstRetry       = 100 * time.Millisecond
	lastRetry        = 15 * time.Second
)

// A generation is one round of connection attempts ("L2 protocol"), and the connection that
// wins.
type generation struct {
	racing   context.Context
	endRace  context.CancelFunc
	listener net.Listener
	winner   *connection
}

func (g *generation) stopRacing() {
	g.endRace()
	if g.listener != nil {
		_ = g.listener.Close() // closed at once, since the next generation may need its port
	}
}

// driver is the [control.Driver] of a wormhole, whose lock is held.
type driver struct{ *Wormhole }

func (w driver) Post(phase string, body []byte) { w.failOn(w.mailbox.Add(phase, body)) }

func (w driver) Start() {
	if w.mayHangUp() {
		w.failOn(net.ErrClosed) // hints would tell the peer that we are staying
	}
	if w.err != nil {
		return
	}
	g := new(generation)
	g.racing, g.endRace = context.WithCancel(w.ctx)
	w.gen = g
	// Each generation has its own listener, which keeps out late connections of the previous
	// one. Those have the same key.
	if !w.cfg.NoListen {
		switch listener, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(w.cfg.ListenAddr)); {
		case err == nil:
			g.listener = listener
			w.group.Go(func() { w.accept(g) })
		case w.established(): // the address may have gone with the old network, and we can still dial
			w.group.Go(func() { w.cfg.Logger.Warn("cannot listen", "error", err) })
		default:
			w.failOn(err)
			return
		}
	}
	if w.cfg.Relay != "" {
		w.group.Go(func() { w.keepDialling(g, control.Hint{Addr: w.cfg.Relay, Relay: true}) })
	}
	w.group.Go(func() { w.advertise(g) })
}

func (w driver) Dial(h control.Hint) {
	w.peerHungUp = false // the peer has sent hints, so it is still there
	if g := w.gen; g != nil && (!h.Relay || h.Addr != w.cfg.Relay) {
		w.group.Go(func() { w.keepDialling(g, h) })
	}
}

func (w driver) Stop() {
	if w.gen == nil {
		return
	}
	w.gen.stopRacing()
	if c := w.gen.winner; c != nil {
		c.cancel(errDropped) // for a "reconnect", unless there is an earlier cause
		w.peerHungUp = hungUp(context.Cause(c.ctx))
	}
	w.gen = nil
	w.changed.Wake()
}

func (w *Wormhole) advertise(g *generation) {
	var hints []control.Hint
	if g.listener != nil {
		for _, addr := range w.cfg.Advertise(g.listener.Addr().(*net.TCPAddr).AddrPort()) {
			if _, _, ok := control.SplitAddr(addr); !ok {
				w.abort(fmt.Errorf("Config.Advertise returned %q, which is not host:port", addr))
			}
			hints = append(hints, control.Hint{Addr: addr})
		}
	}
	if w.cfg.Relay != "" {
		hints = append(hints, control.Hint{Addr: w.cfg.Relay, Relay: true})
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if g.racing.Err() == nil && len(hints) > 0 {
		w.failOn(w.control.SendHints(hints))
	}
}

func (g *generation) sleep(d time.Duration) bool {
	select {
	case <-time.After(d):
	case <-g.racing.Done():
	}
	return g.racing.Err() == nil
}

func (w *Wormhole) accept(g *generation) {
	slots := make(chan struct{}, maxHandshakes)
	for g.racing.Err() == nil {
		slots <- struct{}{} // all slots are freed when a connection is selected
		conn, err := g.listener.Accept()
		if err != nil {
			<-slots
			g.sleep(firstRetry) // the process may be out of file descriptors
			continue
		}
		w.group.Go(func() {
			if err := w.tryConnection(g, conn, false); err != nil {
				w.cfg.Logger.Debug("dropped a caller", "addr", conn.RemoteAddr(), "error", err)
			}
			<-slots
		})
	}
}

// keepDialling retries with backoff, since the network that broke the last connection may
// still be down, and nothing else would start a new generation.
func (w *Wormhole) keepDialling(g *generation, h control.Hint) {
	var wait time.Duration
	if h.Relay && g.listener != nil {
		wait = relayDelay
	}
	for ; g.sleep(wait); wait = min(max(2*wait, firstRetry), lastRetry) {
		if err := w.attempt(g, h); err != nil {
			w.cfg.Logger.Debug("an attempt failed", "addr", h.Addr, "error", err)
		}
	}
}

func (w *Wormhole) attempt(g *generation, h control.Hint) error {
	ctx, cancel := context.WithCancel(g.racing)
	defer cancel()
	timer := time.AfterFunc(attemptTimeout, cancel)
	conn, err := w.cfg.Dial(ctx, "tcp", h.Addr)
	if !timer.Stop() && err != nil {
		return os.ErrDeadlineExceeded
	}
	if err != nil {
		return err
	}
	return w.tryConnection(g, conn, h.Relay)
}

// tryConnection runs the handshake on conn, and then selects or closes it.
func (w *Wormhole) tryConnection(g *generation, conn net.Conn, relayed bool) error {
	stop := context.AfterFunc(g.racing, func() { _ = conn.Close() })
	l, err := w.runHandshake(conn, relayed)
	stop()
	w.mu.Lock()
	won := err == nil && g.racing.Err() == nil
	if won {
		g.stopRacing()
		w.adopt(g, conn, l, relayed)
	}
	w.mu.Unlock()
	if !won {
		_ = conn.Close()
	}
	return err
}

// runHandshake returns once the peer's KCM has arrived, and reads no further.
func (w *Wormhole) runHandshake(conn net.Conn, relayed bool) (*link.Link, error) {
	if relayed {
		// A relay sends nothing while we wait, so only a new attempt shows that it is still there.
		if err := conn.SetDeadline(time.Now().Add(attemptTimeout)); err != nil {
			return nil, err
		}
		if err := askRelay(conn, w.control.Key.RelayToken(), w.side); err != nil {
			return nil, err
		}
	}
	l, err := link.New(w.control.Key.Dilation(), w.control.Leader, rand.Reader)
	if err != nil {
		return nil, err
	}
	if err := conn.SetDeadline(time.Now().Add(handshakeTimeout)); err != nil {
		return nil, err
	}
	for confirmed := false; !confirmed; {
		if out := l.Output(); out != nil {
			if _, err := conn.Write(out); err != nil {
				return nil, err
			}
		}
		in := make([]byte, l.Need())
		if _, err := io.ReadFull(conn, in); err != nil {
			return nil, err
		}
		_, confirmed, err = l.Feed(in)
		if err != nil {
			return nil, err
		}
	}
	return l, conn.SetDeadline(time.Time{})
}

// askRelay waits until the relay has the peer too.
func askRelay(conn io.ReadWriter, token [32]byte, side string) error {
	if _, err := fmt.Fprintf(conn, "please relay %x for side %s\n", token, side); err != nil {
		return err
	}
	var answer [3]byte
	if _, err := io.ReadFull(conn, answer[:]); err != nil {
		return err
	}
	if string(answer[:]) != "ok\n" {
		return fmt.Errorf("the relay's answer starts with %q", answer[:])
	}
	return nil
}
