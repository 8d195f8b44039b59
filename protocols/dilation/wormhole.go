package dilation

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"math/big"
	"net"
	"strings"
	"sync"
	"unicode"

	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/protocols/dilation/internal/control"
	"github.com/wiresocket-go/stack/protocols/dilation/internal/durable"
	"github.com/wiresocket-go/stack/protocols/dilation/internal/mailbox"
	"github.com/wiresocket-go/stack/protocols/dilation/internal/wait"
)

// Why a wormhole has ended, for [errors.Is]. Closing it here gives [net.ErrClosed].
var (
	// ErrWrongCode means that the codes differ, by a typo or an attacker's guess.
	// Do not use the code again: each try is another guess.
	ErrWrongCode = control.ErrWrongCode
	// ErrCannotDilate means that the two sides have no version in common.
	ErrCannotDilate = control.ErrCannotDilate
	// ErrProtocol means that the peer sent what no correct peer would.
	ErrProtocol = control.ErrProtocol
	// ErrRefused means that the mailbox server refused us, as it does a third side.
	ErrRefused = mailbox.ErrRefused
)

// Wormhole is a durable, encrypted connection to whoever has the same code.
type Wormhole struct {
	cfg     Config
	side    string
	mailbox mailbox.Client
	ctx     context.Context // ends with the wormhole
	cancel  context.CancelFunc
	group   sync.WaitGroup
	sending sync.Mutex // held by the one connection that may borrow from outbox

	mu           sync.Mutex // guards the rest, and all that it points to
	changed      drive.Signal
	err          error
	code         string
	control      *control.Core // nil until the nameplate is claimed
	gen          *generation   // nil between generations
	stats        Stats
	shuttingDown bool // Shutdown is under way
	finished     bool // Shutdown has hung up, so nothing more can be sent

	refusal     error // the mailbox server's, which ends the wormhole once its connection is lost
	leaderPings bool  // we follow a Leader that notices a dead connection by itself
	peerHungUp  bool  // the last connection ended on a working network, and the peer has not tried again

	// These queue the calls that wait for the window, for room beyond the window, for an ACK,
	// and for a subchannel.
	writers, replyWriters, flushers, acceptors wait.Queue

	outbox        durable.Outbox
	mustAck       uint64 // how many of its records Shutdown must see acknowledged
	inbox         durable.Inbox
	unread        int
	totalConsumed uint64 // bytes that have been read or dropped
	sinceAck      int    // payload bytes received since our last ACK
	stalled       bool   // a pause ended the last connection, so the next sends an ACK at once
	subchannels   map[uint32]*Subchannel
	channel0      *Subchannel
	nextID        uint64
	backlog       []*Subchannel
	refusing      bool // the listener is closed
}

// Stats is a snapshot of a [Wormhole].
type Stats struct {
	// Version, Leader and Verifier are set with the first connection. People can
	// compare their Verifiers to rule out an attacker who has guessed the code.
	Version  string
	Leader   bool
	Verifier [32]byte

	Connected   bool // there is a connection, and the peer has not gone silent on it
	Relayed     bool // the latest connection goes through a relay
	Connections int  // how many there have been
	Unacked     int  // bytes held until the peer confirms them
	Unread      int  // bytes not yet read, and some for each subchannel not yet accepted
}

// Allocate makes a new code, and returns without waiting for the peer. ctx covers
// only this call.
func Allocate(ctx context.Context, cfg Config) (*Wormhole, error) {
	return open(ctx, "", randomHex(8), cfg)
}

// Join is [Allocate] for a given code: a number, a dash and a secret. Two sides
// that have agreed on a code may both join.
func Join(ctx context.Context, code string, cfg Config) (*Wormhole, error) {
	nameplate, secret, _ := strings.Cut(code, "-")
	if !mailbox.ValidNameplate(nameplate) || secret == "" || strings.ContainsFunc(code, unicode.IsSpace) {
		return nil, errors.New("dilation: a code is a number, a dash and a secret, without spaces")
	}
	return open(ctx, code, randomHex(8), cfg)
}

func open(ctx context.Context, code, side string, cfg Config) (*Wormhole, error) {
	if err := cfg.check(); err != nil {
		return nil, fmt.Errorf("dilation: %w", err)
	}
	cfg = cfg.withDefaults()
	w := &Wormhole{cfg: cfg, code: code, side: side, subchannels: map[uint32]*Subchannel{}}
	w.ctx, w.cancel = context.WithCancel(context.WithoutCancel(ctx))
	nameplate, _, _ := strings.Cut(code, "-")
	w.mailbox = mailbox.Client{
		URL: cfg.Mailbox, HTTP: cfg.HTTPClient, Log: cfg.Logger, Claimed: w.claimed, Deliver: w.deliver,
		Core: mailbox.Core{AppID: cfg.AppID, Side: randomHex(5), Nameplate: nameplate},
	}
	w.group.Go(func() { w.mailboxEnded(w.mailbox.Run(w.ctx, w.mood)) })

	w.mu.Lock()
	err := w.await(ctx, func() bool { return w.control != nil })
	claimed := w.control != nil // if it has failed since, the next call says so
	w.mu.Unlock()
	if !claimed {
		_ = w.Close()
		return nil, err
	}
	return w, nil
}

func randomHex(n int) string {
	b := make([]byte, n)
	_, _ = rand.Read(b) // never fails
	return hex.EncodeToString(b)
}

func (w *Wormhole) claimed(nameplate string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.code == "" {
		n, _ := rand.Int(rand.Reader, big.NewInt(1e6)) // never fails
		w.code = fmt.Sprintf("%s-%03d-%03d", nameplate, n.Int64()/1000, n.Int64()%1000)
	}
	var err error
	w.control, err = control.New(control.Config{
		Code: w.code, AppID: w.cfg.AppID, MailboxSide: w.mailbox.Core.Side,
		Side: w.side, Versions: w.cfg.Versions, Rand: rand.Reader,
	}, driver{w})
	w.failOn(err)
	w.changed.Wake()
}

func (w *Wormhole) deliver(l mailbox.PeerMessage) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.err == nil {
		w.failOn(w.explain(w.control.Receive(l.Side, l.Phase, l.Body)))
	}
}

// explain adds the likely cause of a wrong code after the nameplate was pruned.
func (w *Wormhole) explain(err error) error {
	if errors.Is(err, ErrWrongCode) && w.mailbox.Pruned() {
		return fmt.Errorf("%w, or the nameplate expired while we were offline and went to someone else", err)
	}
	return err
}

// mailboxEnded leaves a working connection alone, since only the next needs the mailbox.
func (w *Wormhole) mailboxEnded(err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.refusal = err
	if w.current() == nil {
		w.failOn(err)
	}
}

// mood returns the outcome that is reported to the mailbox server.
func (w *Wormhole) mood() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	switch {
	case errors.Is(w.err, ErrWrongCode):
		return "scary"
	case !errors.Is(w.err, net.ErrClosed):
		return "errory"
	case w.control == nil || !w.control.Confirmed():
		return "lonely"
	}
	return "happy"
}

// failOn ends the wormhole if err is not nil. The first cause stays.
func (w *Wormhole) failOn(err error) {
	if err == nil || w.err != nil {
		return
	}
	w.err = fmt.Errorf("dilation: %w", err)
	driver{w}.Stop()
	w.cancel()
	w.changed.Wake()
	w.writers.WakeAll()
	w.flushers.WakeAll()
	w.acceptors.WakeAll()
	for _, s := range w.subchannels {
		s.readers.WakeAll()
		s.wakeWriters()
	}
}

// abort is failOn for callers without the lock.
func (w *Wormhole) abort(err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.failOn(err)
}

// await releases the lock until done reports true, or ctx or the wormhole ends.
func (w *Wormhole) await(ctx context.Context, done func() bool) error {
	err := ctx.Err()
	for err == nil && w.err == nil && !done() {
		err = w.changed.Wait(ctx, &w.mu)
	}
	if w.err != nil {
		return w.err
	}
	return err
}

// awaitTurn is await for calls that may block in great numbers.
func (w *Wormhole) awaitTurn(ctx context.Context, q *wait.Queue, ready func() bool) error {
	return q.Await(ctx, &w.mu, ready, func() error { return cmp.Or(w.err, ctx.Err()) })
}

func (w *Wormhole) established() bool { return w.stats.Connections > 0 }

// Code returns the code, which is the only secret.
func (w *Wormhole) Code() string { return w.code }

// Wait returns once the peer has been connected, or tells why it never will be.
func (w *Wormhole) Wait(ctx context.Context) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.await(ctx, w.established)
}

// Stats returns the present state.
func (w *Wormhole) Stats() Stats {
	w.mu.Lock()
	defer w.mu.Unlock()
	s := w.stats
	s.Connected = w.current() != nil && !w.current().silent
	s.Unacked = w.outbox.Size()
	s.Unread = w.unread
	return s
}

// Flush waits until the peer has acknowledged all that was written before. The
// peer's wormhole then has it; whether its application reads it, only an answer tells.
func (w *Wormhole) Flush(ctx context.Context) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	pushed := w.outbox.Pushed()
	return w.awaitTurn(ctx, &w.flushers, func() bool { return w.outbox.Acked() >= pushed })
}

// Close ends the wormhole and drops what is not yet sent. It gives the mailbox
// server up to two seconds to confirm.
func (w *Wormhole) Close() error {
	w.abort(net.ErrClosed)
	w.group.Wait()
	return nil
}
