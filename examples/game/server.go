package main

import (
	"context"
	"encoding/binary"
	"time"

	"github.com/wiresocket-go/stack/wiresocket"
)

// noticesPerTick bounds a tick's input, so that a flood cannot stretch it.
const noticesPerTick = 4096

type player struct {
	id                  uint16
	x, y                int16
	snapshots, commands *wiresocket.Channel
}

// A server belongs to one goroutine, and makes no call that waits for a player.
type server struct {
	inbox   *wiresocket.Inbox
	players map[*wiresocket.Conn]*player
	lastID  uint16
	in, out []byte

	ticks   uint32
	longest time.Duration
}

func newServer(inbox *wiresocket.Inbox) *server {
	return &server{inbox: inbox, players: map[*wiresocket.Conn]*player{}, in: make([]byte, 64)}
}

func (s *server) run(ctx context.Context) {
	everyTick(ctx, func() {
		began := time.Now()
		s.ticks++
		s.takeInput()
		s.sendSnapshot()
		s.longest = max(s.longest, time.Since(began))
	})
}

func (s *server) takeInput() {
	for range noticesPerTick {
		n, err := s.inbox.TryRecv(s.in)
		if err != nil {
			return
		}
		switch n.Kind {
		case wiresocket.Arrived:
			s.lastID++
			s.players[n.Conn] = &player{id: s.lastID, snapshots: n.Conn.Channel(snapshotChannel), commands: commandsOf(n.Conn)}
		case wiresocket.Received:
			if !s.players[n.Conn].move(n.Event) {
				n.Conn.Abort(wiresocket.Reason{Text: "a bad command, or too far behind"})
			}
		case wiresocket.Ended:
			delete(s.players, n.Conn)
		}
	}
}

// move applies a step, which is two signed bytes, and confirms it to the player.
func (p *player) move(e wiresocket.Event) bool {
	if e.Channel != commandChannel || len(e.Payload) != 2 {
		return false
	}
	p.x += int16(int8(e.Payload[0]))
	p.y += int16(int8(e.Payload[1]))
	return p.commands.TrySend(e) == nil
}

// sendSnapshot sends the tick's number, and each player's id and position.
func (s *server) sendSnapshot() {
	s.out = binary.BigEndian.AppendUint32(s.out[:0], s.ticks)
	for _, p := range s.players {
		for _, v := range [...]uint16{p.id, uint16(p.x), uint16(p.y)} {
			s.out = binary.BigEndian.AppendUint16(s.out, v)
		}
	}
	for _, p := range s.players {
		if p.snapshots.Queued() == 0 { // behind a queued snapshot, this one would be stale when sent
			_ = p.snapshots.TrySend(wiresocket.Event{Payload: s.out}) // the inbox tells if the player has gone
		}
	}
}
