// Game is a 60 Hz game server with a few bots on loopback, who paint the cells of a board.
// Each gets only the newest snapshot, as a delta against the last one that it has read.
// One bot does not read, and holds up nobody. Each logs in with a matchmaker's ticket.
//
//	go run ./examples/game
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"time"

	"github.com/wiresocket-go/stack/wiresocket"
	"github.com/wiresocket-go/stack/wiresocket/ticket"
)

const (
	tick = time.Second / 60

	snapshotChannel = 0 // to a player: Latest, with receipts and repair
	commandChannel  = 1 // from a player: reliable, with repair
	newsChannel     = 2 // to all players: reliable, through a Group
)

func main() {
	bots := flag.Uint("bots", 8, "how many players there are")
	duration := flag.Duration("for", 3*time.Second, "how long to play")
	flag.Parse()
	log.SetFlags(0)
	if err := run(*bots, *duration); err != nil {
		log.Fatal(err)
	}
}

func run(players uint, duration time.Duration) (err error) {
	m, err := newMatchmaker()
	if err != nil {
		return err
	}
	ln, err := wiresocket.Listen("127.0.0.1:0", serverConfig(ticket.Issuers{m.issuer.Key()}))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, ln.Close()) }()
	s := newServer(ln.Inbox())

	bots := make([]*bot, players)
	for i := range bots {
		cfg, err := login(m, ln.PublicKey())
		if err != nil {
			return err
		}
		conn, err := wiresocket.Dial(context.Background(), ln.URL(), cfg)
		if err != nil {
			return err
		}
		defer conn.Abort(wiresocket.Reason{})
		bots[i], err = newBot(conn, uint64(i))
		if err != nil {
			return err
		}
		bots[i].stalled = i == 0
	}

	ticks := time.Tick(tick)
	for range duration / tick {
		<-ticks
		for _, b := range bots {
			if err := b.step(); err != nil {
				return err
			}
		}
		s.step()
	}
	for i, b := range bots {
		fmt.Printf("bot %d: %d of %d snapshots, %d items of news, %d bytes received\n",
			i, b.snapshots, s.history.tick, len(b.news), b.conn.Stats().BytesReceived)
	}
	return nil
}
