// Game is a 60 Hz game server with a few bots on loopback. Commands travel reliably
// and snapshots unreliably. One bot stops reading, and the tick does not notice.
//
//	go run ./examples/game
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"sync"
	"time"

	"github.com/wiresocket-go/stack/wiresocket"
)

const (
	tick = time.Second / 60

	snapshotChannel = 0 // server to player, unreliable: the next one replaces what is lost
	commandChannel  = 1 // both ways, reliable: a step, and the server's receipt for it
)

func main() {
	bots := flag.Int("bots", 8, "how many players there are")
	duration := flag.Duration("for", 3*time.Second, "how long to play")
	flag.Parse()
	log.SetFlags(0)
	if err := run(*bots, *duration); err != nil {
		log.Fatal(err)
	}
}

func run(bots int, duration time.Duration) error {
	ln, err := wiresocket.Listen("127.0.0.1:0", wiresocket.ServerConfig{MaxEventSize: 64 << 10})
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.Background(), duration)
	defer cancel()
	var playing sync.WaitGroup
	errs := make([]error, bots)
	for i := range bots {
		playing.Go(func() {
			var conn *wiresocket.Conn
			conn, errs[i] = wiresocket.Dial(ctx, ln.URL(), wiresocket.DialConfig{})
			if errs[i] == nil {
				b := bot{stalled: i == 0}
				b.play(ctx, conn)
				fmt.Printf("bot %d: %d steps, %d confirmed; %d snapshots\n", i, b.steps, b.receipts, b.snapshots)
			}
		})
	}
	s := newServer(ln.Inbox())
	s.run(ctx)
	playing.Wait()
	fmt.Printf("server: %d ticks, of which the longest took %v\n", s.ticks, s.longest.Round(time.Microsecond))
	return errors.Join(append(errs, ln.Close())...)
}

func commandsOf(conn *wiresocket.Conn) *wiresocket.Channel {
	ch := conn.Channel(commandChannel)
	ch.SetReliable(wiresocket.ReliableCfg{})
	ch.SetPriority(1)
	return ch
}

// everyTick calls f until ctx ends.
func everyTick(ctx context.Context, f func()) {
	for ticks := time.Tick(tick); ; f() {
		select {
		case <-ticks:
		case <-ctx.Done():
			return
		}
	}
}
