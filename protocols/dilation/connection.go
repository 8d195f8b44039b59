package dilation

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/protocols/dilation/internal/durable"
	"github.com/wiresocket-go/stack/protocols/dilation/link"
)

const (
	readBufferSize = 320 << 10
	lingerTimeout  = 2 * time.Second
)

// connection is the one in use ("L3 protocol"). It has a goroutine each way, so
// that reading never waits for writing.
type connection struct {
	conn   net.Conn
	link   *link.Link
	ctx    context.Context
	cancel context.CancelFunc

	// Guarded by the wormhole's lock.
	pinger    durable.Pinger
	due, room drive.Signal // wake the sender and the receiver
	paused    bool         // the receiver waits for the application
}

func (c *connection) close() {
	c.cancel()
	_ = c.conn.Close()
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
	c.ctx, c.cancel = context.WithCancel(w.ctx)
	g.winner = c
	w.control.Selected()
	w.outbox.Rewind()
	if !w.established() {
		w.stats = Stats{Version: w.control.Version, Leader: w.control.Leader, Verifier: w.control.Key.Verifier()}
		w.startSubchannels()
	}
	w.stats.Connections++
	w.stats.Relayed = relayed
	w.changed.Wake()

	w.group.Go(func() {
		w.cfg.Logger.Info("connected", "addr", conn.RemoteAddr(), "relayed", relayed)
		w.lose(c, w.receive(c))
	})
	w.group.Go(func() { w.lose(c, w.send(c)) })
	if w.control.Leader {
		w.group.Go(func() { w.lose(c, w.watch(c)) })
	}
}

func (w *Wormhole) lose(c *connection, cause error) {
	w.mu.Lock()
	inUse := w.current() == c
	if inUse {
		w.failOn(w.control.Lost())
	}
	w.mu.Unlock()
	if inUse {
		w.cfg.Logger.Info("lost the connection", "error", cause)
	}
}

func (w *Wormhole) watch(c *connection) error {
	for alive := true; alive; {
		select {
		case <-time.After(w.cfg.PingInterval):
		case <-c.ctx.Done():
			return c.ctx.Err()
		}
		w.mu.Lock()
		if c.paused {
			c.pinger.Alive() // the silence is our own doing
		}
		alive = c.pinger.Tick()
		c.due.Wake()
		w.mu.Unlock()
	}
	return errors.New("no answer to PINGs")
}

func (w *Wormhole) send(c *connection) (err error) {
	w.sending.Lock()
	defer w.sending.Unlock()
	var records [][]byte
	var frames []byte
	if w.control.Leader {
		records = append(records, link.Record{Type: link.KCM}.Append(nil))
	}
	for {
		if records, err = w.pull(c, records); err != nil {
			return err
		}
		if len(records) == 0 {
			return c.linger()
		}
		for _, record := range records {
			if frames, err = c.link.Seal(frames, record); err != nil {
				return err
			}
		}
		clear(records)
		w.mu.Lock()
		w.outbox.Return()
		w.mu.Unlock()
		if _, err := c.conn.Write(frames); err != nil {
			return err
		}
		records, frames = records[:0], frames[:0]
	}
}

// pull waits for records to send. It returns none when Shutdown may go on.
func (w *Wormhole) pull(c *connection, records [][]byte) ([][]byte, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for c.ctx.Err() == nil {
		if w.mayAck() {
			records = append(records, w.inbox.TakeAck().Append(nil))
		}
		records = w.outbox.Pull(c.pinger.Pull(records))
		if len(records) > 0 || w.leaving && w.outbox.Size() == 0 {
			return records, nil
		}
		_ = c.due.Wait(c.ctx, &w.mu) // the loop checks ctx
	}
	return nil, c.ctx.Err()
}

// linger lets the peer hang up first, as a reset could destroy our last ACK.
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
	in := bufio.NewReaderSize(c.conn, readBufferSize)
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
		_, _ = in.Discard(len(b)) // they are buffered
		// One ACK serves all that a read has brought.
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
	if r.Type == link.Data || r.Type == link.Open {
		w.pauseWhileFull(c)
	}
	if err := c.ctx.Err(); err != nil {
		return err // the stream belongs to the next connection now
	}
	c.pinger.Alive()
	var err error
	switch r.Type {
	case link.Ping:
		c.pinger.Answer(r.Seq)
		c.due.Wake()
	case link.Ack:
		err = w.outbox.Ack(r.Seq)
		w.wakeWriters()
	case link.Open, link.Data, link.Close:
		err = w.takeNumbered(r)
	}
	if err != nil { // it was authentic, so another connection would bring the same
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
	return w.dispatch(r)
}
