package main

import (
	"context"
	"encoding/binary"

	"github.com/wiresocket-go/stack/wiresocket"
)

// A bot takes a step to the right in each tick.
type bot struct {
	stalled bool // a stalled bot never reads

	steps, receipts, snapshots int
	newest                     uint32 // the tick of the last snapshot
}

func (b *bot) play(ctx context.Context, conn *wiresocket.Conn) {
	defer conn.Abort(wiresocket.Reason{})
	commands, buf := commandsOf(conn), make([]byte, 1200)
	everyTick(ctx, func() {
		if commands.TrySend(wiresocket.Event{Payload: []byte{1, 0}}) == nil {
			b.steps++
		}
		for !b.stalled {
			e, err := conn.TryRecv(buf)
			if err != nil {
				break
			}
			b.see(e)
		}
	})
}

func (b *bot) see(e wiresocket.Event) {
	if e.Channel == commandChannel {
		b.receipts++
	} else if len(e.Payload) >= 4 && binary.BigEndian.Uint32(e.Payload) > b.newest { // snapshots can overtake each other
		b.newest = binary.BigEndian.Uint32(e.Payload)
		b.snapshots++
	}
}
