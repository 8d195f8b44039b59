package dilation

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"sync/atomic"
	"time"

	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/protocols/dilation/internal/durable"
	"github.com/wiresocket-go/stack/protocols/dilation/link"
)

const (
	readBufferSize = 320 << 10
	lingerTimeout  = 2 * time.Second
)

// A connection is the selected TCP connection ("L3 protocol"). It has a goroutine for each
// direction, so that reading never waits for writing.
type connection struct {
	conn   net.Conn
	link   *link.Link
	ctx    context.Context
	cancel context.CancelCauseFunc // ends the connection; the first cause stays
	heard  atomic.Bool             // bytes have come since the last tick

	// Guarded by the wormhole's lock.
	pinger    durable.Pinger
	due, room drive.Signal // wake the sender and the receiver
	paused    bool         // the receiver waits for the application
	skipping  bool         // new records are dropped without an ACK; see skipToAcks
	pinged    bool         // a PING has come since the last tick
	silent    bool         // our PINGs have gone unanswered
}

// current returns the connection in use, or nil.
func (w *Wormhole) current() *connection {
	if w.gen == nil {
		return nil
	}
	return w.gen.winner
}

func (w *Wormhole) wakeSender() {
	if c := w.current(); c != nil {
		c.due.Wake()
	}
}

func (w *Wormhole) adopt(g *generation, conn net.Conn, l *link.Link, relayed bool) {
	c := &connection{conn: conn, link: l}
	c.ctx, c.cancel = context.WithCancelCause(w.ctx)
	g.winner = c
	w.control.Selected()
	w.outbox.Rewind()
	if !w.established() {
		w.stats = Stats{Version: w.control.Version, Leader: w.control.Leader, Verifier: w.control.Key.Verifier()}
		w.startSubchannels()
	}
	w.stats.Connections++
	w.stats.Relayed = relayed
	w.peerHungUp = false
	if w.leaderPings || w.stats.Version == versionNamed {
		w.expectPing(c)
	}
	w.changed.Wake()

	w.group.Go(func() { c.cancel(w.receive(c)) })
	w.group.Go(func() { c.cancel(w.send(c)) })
	w.group.Go(func() {
		w.watch(c)
		w.retire(c)
	})
	w.group.Go(func() { w.cfg.Logger.Info("connected", "addr", conn.RemoteAddr(), "relayed", relayed) })
}

// retire closes a connection that has ended. It does so without the lock, because a
// connection from [Config.Dial] may block in Close.
func (w *Wormhole) retire(c *connection) {
	cause := context.Cause(c.ctx)
	w.mu.Lock()
	c.room.SetDeadline(time.Time{}, &w.mu)
	inUse := w.current() == c
	if inUse {
		w.failOn(w.refusal)
		w.failOn(w.control.Lost())
	}
	w.mu.Unlock()
	// A FIN would queue behind data that the peer is not reading, and a reset does not.
	if tcp, ok := c.conn.(interface{ SetLinger(sec int) error }); ok && abandoned(cause) {
		_ = tcp.SetLinger(0)
	}
	_ = c.conn.Close()
	if inUse {
		w.cfg.Logger.Info("lost the connection", "error", cause)
	}
}

func (w *Wormhole) send(c *connection) (err error) {
	var records [][]byte
	var frames []byte
	if w.control.Leader {
		records = append(records, link.Record{Type: link.KCM}.Append(nil))
	}
	for {
		records, frames, err = w.seal(c, records, frames)
		if err != nil {
			return err
		}
		if len(records) == 0 {
			return c.linger()
		}
		if _, err := c.conn.Write(frames); err != nil {
			return err
		}
		records = records[:0]
		frames = frames[:0]
	}
}

// seal waits for records and encrypts them. It releases the outbox's records before it
// returns, so that a write that blocks cannot hold up the next connection.
func (w *Wormhole) seal(c *connection, records [][]byte, frames []byte) ([][]byte, []byte, error) {
	w.sending.Lock()
	defer w.sending.Unlock()
	records, err := w.pull(c, records)
	if err != nil {
		return nil, nil, err
	}
	for _, record := range records {
		frames, err = c.link.Seal(frames, record)
		if err != nil {
			return nil, nil, err
		}
	}
	clear(records)
	w.mu.Lock()
	w.outbox.Return()
	w.mu.Unlock()
	return records, frames, nil
}

// pull waits for records to send. It returns none when Shutdown may go on.
func (w *Wormhole) pull(c *connection, records [][]byte) ([][]byte, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for c.ctx.Err() == nil {
		if w.mayAck() {
			records = append(records, w.inbox.TakeAck().Append(nil))
			w.sinceAck = 0
			w.stalled = false
		}
		records = w.outbox.Pull(c.pinger.Pull(records))
		if len(records) > 0 {
			return records, nil
		}
		if w.mayHangUp() {
			w.finished = true
			return nil, nil
		}
		_ = c.due.Wait(c.ctx, &w.mu) // the loop checks ctx
	}
	return nil, c.ctx.Err()
}

// linger lets the peer close first, because a reset could discard our last ACK.
func (c *connection) linger() error {
	if half, ok := c.conn.(interface{ CloseWrite() error }); ok && half.CloseWrite() == nil {
		select {
		case <-time.After(lingerTimeout):
		case <-c.ctx.Done():
		}
	}
	return net.ErrClosed
}

func (w *Wormhole) receive(c *connection) error {
	in := bufio.NewReaderSize(c, readBufferSize)
	for {
		b, err := in.Peek(c.link.Need())
		if err != nil {
			return err
		}
		r, ok, err := c.link.Feed(b)
		if ok {
			err = w.take(c, r)
		}
		if err != nil {
			return err
		}
		_, _ = in.Discard(len(b)) // cannot fail, as the bytes are buffered
		// One ACK covers all the records of one read.
		if in.Buffered() < c.link.Need() {
			w.mu.Lock()
			if w.mayAck() {
				c.due.Wake()
			}
			w.mu.Unlock()
		}
	}
}

func (w *Wormhole) take(c *connection, r link.Record) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if (r.Type == link.Data || r.Type == link.Open) && !w.inbox.Has(r.Seq) {
		w.pauseWhileFull(c)
	}
	if err := c.ctx.Err(); err != nil {
		return err // the stream belongs to the next connection now
	}
	c.silent = false
	var err error
	switch r.Type {
	case link.Ping:
		c.pinger.Answer(r.Seq)
		c.pinged = true
		w.expectPing(c)
		c.due.Wake()
	case link.Ack:
		err = w.outbox.Ack(r.Seq)
		w.acknowledged()
	case link.Open, link.Data, link.Close:
		if !c.skipping {
			err = w.takeNumbered(r)
		}
	}
	if err != nil { // the record was authentic, so reconnecting would not help
		w.failOn(fmt.Errorf("%w: %w", ErrProtocol, err))
	}
	return err
}

func (w *Wormhole) takeNumbered(r link.Record) error {
	if limit := int64(w.cfg.MaxRecordSize); limit > 0 && r.Offset+int64(len(r.Payload)) > limit {
		return errors.New("a record is longer than Config.MaxRecordSize")
	}
	fresh, err := w.inbox.Accept(&r)
	if !fresh {
		return err
	}
	w.sinceAck += len(r.Payload)
	return w.dispatch(r)
}
