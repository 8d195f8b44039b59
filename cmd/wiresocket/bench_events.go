package main

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"sync/atomic"

	"github.com/wiresocket-go/stack/wiresocket"
)

// lastEvent is the type of the event that ends a stream.
const lastEvent = 1

// echoes sends numbered events on a reliable channel, and checks what comes back.
// One goroutine may call send while another calls expect.
type echoes struct {
	ch             *wiresocket.Channel
	out, in        []byte
	sent, received uint64
	last           []byte // the payload of the lastEvent
}

func newEchoes(conn *wiresocket.Conn, id uint8, size int) *echoes {
	ch := conn.Channel(id)
	ch.SetReliable(wiresocket.ReliableCfg{})
	return &echoes{ch: ch, out: make([]byte, size), in: make([]byte, size)}
}

func (e *echoes) send(ctx context.Context) error {
	binary.LittleEndian.PutUint64(e.out, e.sent)
	e.sent++
	return e.ch.Send(ctx, wiresocket.Event{Payload: e.out})
}

// sendUntil sends one event at least, and more until over is set.
func (e *echoes) sendUntil(ctx context.Context, over *atomic.Bool) error {
	err := e.send(ctx)
	for err == nil && !over.Load() {
		err = e.send(ctx)
	}
	return err
}

// expectAll checks the events up to a lastEvent.
func (e *echoes) expectAll(ctx context.Context) error {
	for {
		if more, err := e.expect(ctx); !more {
			return err
		}
	}
}

func (e *echoes) expect(ctx context.Context) (more bool, err error) {
	got, err := e.ch.RecvInPlace(ctx, e.in)
	if err != nil || got.Type == lastEvent {
		e.last = got.Payload
		return false, err
	}
	if len(got.Payload) != len(e.in) || binary.LittleEndian.Uint64(got.Payload) != e.received {
		return false, e.mismatch()
	}
	if !bytes.Equal(got.Payload[numberSize:], e.out[numberSize:]) { // send writes only the number
		return false, e.mismatch()
	}
	e.received++
	return true, nil
}

func (e *echoes) mismatch() error {
	return fmt.Errorf("event %d came back changed or out of turn", e.received)
}
