package main

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/wiresocket-go/stack/wiresocket"
)

// A one-way run takes the bulk channel of an echo server:
//
//  1. The client's first event is a request: requestPrefix, a direction, and the events' size in four bytes.
//  2. The server answers with an empty acceptedEvent. One that lacks such runs returns the request.
//  3. One end sends numbered events. The client sends a lastEvent when its time is up.
//  4. The server sends a lastEvent with a tally. Numbers are little-endian.
const (
	requestEvent  = 2
	acceptedEvent = 3
	// requestPrefix has the format's version, and bytes that no event meant for echoing begins with by chance.
	requestPrefix = "wiresocket bench 1\x00\x9c\x41\xe7\x0b\x5d\xa2\x36\xf8"
	// maxOneWaySize bounds what a request makes the server allocate.
	maxOneWaySize = 1 << 20
)

// A direction says who sends the events of a run.
type direction uint8

const (
	echoed direction = iota
	toServer
	fromServer
)

func (d direction) String() string {
	return [...]string{"each way", "to the server", "from the server"}[d]
}

type benchRequest struct {
	direction direction
	size      int
}

func (r benchRequest) event() wiresocket.Event {
	payload := append([]byte(requestPrefix), byte(r.direction))
	return wiresocket.Event{Type: requestEvent, Payload: binary.LittleEndian.AppendUint32(payload, uint32(r.size))}
}

// parseBenchRequest reports whether e asks for a one-way run.
func parseBenchRequest(e wiresocket.Event) (r benchRequest, ok bool) {
	rest, ok := bytes.CutPrefix(e.Payload, []byte(requestPrefix))
	if !ok || e.Type != requestEvent || e.Channel != bulkChannel || len(rest) != 5 {
		return r, false
	}
	d, size := direction(rest[0]), binary.LittleEndian.Uint32(rest[1:])
	if d != toServer && d != fromServer || size < numberSize || size > maxOneWaySize {
		return r, false
	}
	return benchRequest{d, int(size)}, true
}

// A tally is what one end has counted in a run.
type tally struct{ Events, PacketsSent, PacketsResent uint64 }

// newTally counts the packets between two snapshots of a connection.
func newTally(events uint64, before, after wiresocket.Stats) tally {
	return tally{events, after.PacketsSent - before.PacketsSent, after.PacketsResent - before.PacketsResent}
}

// serveOneWay is the server's part of a run.
func serveOneWay(ctx context.Context, conn *wiresocket.Conn, r benchRequest) error {
	e, before := newEchoes(conn, bulkChannel, r.size), conn.Stats()
	if err := e.ch.Send(ctx, wiresocket.Event{Type: acceptedEvent}); err != nil {
		return err
	}
	var over atomic.Bool
	var sender sync.WaitGroup
	if r.direction == fromServer {
		sender.Go(func() { _ = e.sendUntil(ctx, &over) }) // the receiving below fails too
	}
	err := e.expectAll(ctx)
	over.Store(true)
	sender.Wait()
	if err != nil {
		conn.Abort(wiresocket.Reason{Text: err.Error()})
		return err
	}
	t := newTally(e.sent+e.received, before, conn.Stats())
	payload, _ := binary.Append(nil, binary.LittleEndian, t) // it has a fixed size
	return e.ch.Send(ctx, wiresocket.Event{Type: lastEvent, Payload: payload})
}

// request asks the server for a one-way run.
func (e *echoes) request(ctx context.Context, d direction) error {
	if err := e.ch.Send(ctx, benchRequest{d, len(e.out)}.event()); err != nil {
		return err
	}
	answer, err := e.ch.Recv(ctx)
	if err == nil && answer.Type != acceptedEvent {
		return errors.New(`the server only echoes; --one-way and --reverse need a newer "wiresocket echo"`)
	}
	return err
}

// oneWay is the client's part of a run that has been accepted. It fails unless every event has arrived.
func (b *bencher) oneWay(ctx context.Context, e *echoes) (t tally, err error) {
	if err := b.exchange(ctx, e); err != nil {
		return t, err
	}
	if _, err := binary.Decode(e.last, binary.LittleEndian, &t); err != nil {
		return t, errors.New("the server's tally is too short")
	}
	if counted := e.sent + e.received; counted != t.Events {
		return t, fmt.Errorf("we have counted %d events, and the server %d", counted, t.Events)
	}
	return t, nil
}
