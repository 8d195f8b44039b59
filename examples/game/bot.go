package main

import (
	"encoding/binary"
	"errors"
	"math/rand/v2"

	"github.com/wiresocket-go/stack/wiresocket"
)

// A bot paints a random cell in each tick.
type bot struct {
	conn     *wiresocket.Conn
	commands *wiresocket.Channel
	random   *rand.Rand
	stalled  bool // a stalled bot does not read

	history   history
	snapshots int
	news      []string
}

func newBot(conn *wiresocket.Conn, seed uint64) (*bot, error) {
	commands := conn.Channel(commandChannel)
	commands.SetReliable(wiresocket.ReliableCfg{})
	return &bot{conn: conn, commands: commands, random: rand.New(rand.NewPCG(seed, 0))}, commands.SetRepair(true)
}

// step plays one tick.
func (b *bot) step() error {
	command := binary.BigEndian.AppendUint16(nil, uint16(b.random.IntN(cells)))
	err := b.commands.TrySend(wiresocket.Event{Payload: command})
	if err != nil {
		return err
	}
	for err == nil && !b.stalled {
		err = b.read()
	}
	if errors.Is(err, wiresocket.ErrWouldBlock) {
		return nil // all has been read
	}
	return err
}

// read takes one event. A snapshot is always newer than the one before.
func (b *bot) read() error {
	e, err := b.conn.TryRecv(nil)
	if err != nil {
		return err
	}
	if e.Channel == newsChannel {
		b.news = append(b.news, string(e.Payload))
		return nil
	}
	b.snapshots++
	return b.history.applySnapshot(e.Payload)
}
