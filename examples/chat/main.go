// Chat is a chat room. One loop serves everybody, through the listener's inbox.
//
//	go run ./examples/chat serve 127.0.0.1:0    # prints its URL
//	go run ./examples/chat join URL NAME        # in other terminals
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"os/signal"

	"github.com/wiresocket-go/stack/wiresocket"
)

const (
	roomChannel = 1
	maxLine     = 4 << 10
)

// The event types.
const (
	eventName = iota // the first event of a client, with its name
	eventLine
)

func main() {
	log.SetFlags(0)
	if err := run(os.Args[1:]); err != nil && !errors.Is(err, context.Canceled) {
		log.Fatal(err)
	}
}

func run(args []string) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	switch {
	case len(args) == 2 && args[0] == "serve":
		ln, err := wiresocket.Listen(args[1], wiresocket.ServerConfig{MaxEventSize: 2 * maxLine})
		if err != nil {
			return err
		}
		fmt.Println(ln.URL())
		return errors.Join(serve(ctx, ln), ln.Close())
	case len(args) == 3 && args[0] == "join":
		conn, err := wiresocket.Dial(ctx, args[1], wiresocket.DialConfig{})
		if err != nil {
			return err
		}
		return talk(ctx, conn, args[2], os.Stdin, os.Stdout)
	}
	return errors.New("usage: chat serve ADDR | chat join URL NAME")
}

func roomOf(conn *wiresocket.Conn) *wiresocket.Channel {
	ch := conn.Channel(roomChannel)
	ch.SetReliable(wiresocket.ReliableCfg{})
	return ch
}
