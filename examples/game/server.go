package main

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/wiresocket-go/stack/wiresocket"
)

// noticesPerTick bounds a tick's input, so that a flood cannot stretch it.
const noticesPerTick = 4096

type player struct {
	colour    byte
	snapshots *wiresocket.Channel
	first     uint32 // the tick of snapshot number 0; each later tick has the next number
	base      uint32 // the tick of the newest snapshot that the player is known to have read
}

// A server belongs to one goroutine, and makes no call that waits for a player.
type server struct {
	inbox    *wiresocket.Inbox
	players  map[*wiresocket.Conn]*player
	everyone wiresocket.Group
	board    board
	history  history
	buf      []byte
}

func newServer(inbox *wiresocket.Inbox) *server {
	return &server{inbox: inbox, players: map[*wiresocket.Conn]*player{}}
}

// step plays one tick.
func (s *server) step() {
	s.takeInput()
	s.history.add(s.history.tick+1, s.board)
	for conn, p := range s.players {
		dropOnError(conn, s.sendSnapshot(p))
	}
}

func (s *server) takeInput() {
	buf := make([]byte, 64)
	for range noticesPerTick {
		n, err := s.inbox.TryRecv(buf)
		if err != nil {
			return
		}
		switch n.Kind {
		case wiresocket.Arrived:
			dropOnError(n.Conn, s.join(n.Conn))
		case wiresocket.Received:
			dropOnError(n.Conn, s.paint(s.players[n.Conn], n.Event))
		case wiresocket.Ended:
			s.announce("colour %d has left", s.players[n.Conn].colour)
			delete(s.players, n.Conn)
		}
	}
}

func (s *server) join(conn *wiresocket.Conn) error {
	p := &player{colour: conn.Value().(byte), snapshots: conn.Channel(snapshotChannel), first: s.history.tick + 1}
	s.players[conn] = p

	news := conn.Channel(newsChannel)
	news.SetReliable(wiresocket.ReliableCfg{})
	s.everyone.Add(news)
	s.announce("colour %d has joined", p.colour)

	return errors.Join(
		p.snapshots.SetUnreliable(wiresocket.UnreliableCfg{Order: wiresocket.Latest, Receipts: true}),
		p.snapshots.SetRepair(true),
	)
}

// paint obeys a command, which is the number of a cell.
func (s *server) paint(p *player, e wiresocket.Event) error {
	if e.Channel != commandChannel || len(e.Payload) != 2 {
		return errors.New("a bad command")
	}
	s.board[binary.BigEndian.Uint16(e.Payload)%cells] = p.colour
	return nil
}

// sendSnapshot sends what has changed since the last snapshot that p has read. It replaces
// any that still waits, so a slow player gets fewer snapshots and not older ones.
func (s *server) sendSnapshot(p *player) error {
	for r, err := p.snapshots.TryReceipt(); err == nil; r, err = p.snapshots.TryReceipt() {
		if r.Outcome == wiresocket.Delivered {
			p.base = p.first + uint32(r.Number)
		}
	}
	s.buf = s.history.appendSnapshot(s.buf[:0], p.base)
	return p.snapshots.TrySend(wiresocket.Event{Payload: s.buf})
}

// announce tells every player. One that has no room for the news would miss it, and is dropped.
func (s *server) announce(format string, colour byte) {
	s.everyone.Send(wiresocket.Event{Payload: fmt.Appendf(nil, format, colour)}, func(member *wiresocket.Channel, err error) {
		dropOnError(member.Conn(), err)
	})
}

// dropOnError ends a player's connection. The inbox then reports that it has ended.
func dropOnError(conn *wiresocket.Conn, err error) {
	if err != nil {
		conn.Abort(wiresocket.Reason{Text: err.Error()})
	}
}
