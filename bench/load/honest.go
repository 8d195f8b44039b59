package main

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/wiresocket-go/stack/wiresocket"
)

const eventSize = 1024

// A transfer sends numbered reliable events to the sink, as fast as it can.
type transfer struct {
	conn   *wiresocket.Conn
	cancel context.CancelFunc
	done   chan error
	sent   uint64     // valid once the transfer is done
	rest   sync.Mutex // held while it must not send
}

func startTransfer(ctx context.Context, server *child) (*transfer, error) {
	conn, err := wiresocket.Dial(ctx, server.url, wiresocket.DialConfig{})
	if err != nil {
		return nil, err
	}
	t, ch := &transfer{conn: conn, done: make(chan error, 1)}, conn.Channel(sinkChannel)
	ch.SetReliable(wiresocket.ReliableCfg{})
	ctx, t.cancel = context.WithCancel(ctx)
	go func() {
		for payload := make([]byte, eventSize); ; t.sent++ {
			binary.LittleEndian.PutUint64(payload, t.sent)
			t.rest.Lock()
			err := ch.Send(ctx, wiresocket.Event{Payload: payload})
			t.rest.Unlock()
			if err != nil {
				t.done <- err
				return
			}
		}
	}()
	return t, nil
}

// heapAtRest returns the server's heap with the transfer paused: in motion, it
// refills the pools of buffers faster than a collection empties them.
func (t *transfer) heapAtRest(ctx context.Context, server *child) (uint64, error) {
	t.rest.Lock()
	defer t.rest.Unlock()
	err := t.conn.Flush(ctx)
	sleep(ctx, 100*time.Millisecond)
	return server.collect().Heap, err
}

// finish ends the transfer, and judges whether all of it arrived.
func (t *transfer) finish(ctx context.Context, r *run, server *child) {
	t.cancel()
	err := <-t.done
	if errors.Is(err, context.Canceled) {
		err = t.conn.Close()
	}
	now := server.peek()
	for tries := 0; now.Sunk < t.sent && tries < 100 && sleep(ctx, 20*time.Millisecond); tries++ {
		now = server.peek() // the last are acknowledged, but may be unread
	}
	stats := t.conn.Stats()
	r.target(err == nil && now.Sunk == t.sent && now.Misplaced == 0, "the honest transfer delivered %d of %d events, %d out of place; %d of %d packets were resent",
		now.Sunk, t.sent, now.Misplaced, stats.PacketsResent, stats.PacketsSent)
	if err != nil {
		r.note("it ended with: %v", err)
	}
}

// rateDuring returns the MiB a second that reach the sink while f runs.
func rateDuring(server *child, f func()) float64 {
	before, start := server.peek().Sunk, time.Now()
	f()
	return inMiB((server.peek().Sunk-before)*eventSize) / time.Since(start).Seconds()
}

// exchange has the server return one payload.
func exchange(ctx context.Context, conn *wiresocket.Conn, payload []byte) error {
	ch := conn.Channel(echoChannel)
	ch.SetReliable(wiresocket.ReliableCfg{})
	if err := ch.Send(ctx, wiresocket.Event{Payload: payload}); err != nil {
		return err
	}
	e, err := ch.Recv(ctx)
	if err == nil && !bytes.Equal(e.Payload, payload) {
		err = fmt.Errorf("an echo of %d bytes came back changed", len(payload))
	}
	return err
}

// newcomer returns how long a new client takes to connect and get an echo.
func newcomer(ctx context.Context, server *child) (time.Duration, error) {
	start := time.Now()
	conn, err := wiresocket.Dial(ctx, server.url, wiresocket.DialConfig{})
	if err != nil {
		return 0, err
	}
	defer conn.Abort(wiresocket.Reason{})
	err = exchange(ctx, conn, []byte("hello"))
	return time.Since(start), err
}
