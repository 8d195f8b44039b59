package wiresocket_test

import (
	"context"
	"fmt"
	"log"

	"github.com/wiresocket-go/stack/wiresocket"
)

func Example() {
	ctx := context.Background()
	ln, err := wiresocket.Listen("127.0.0.1:0", wiresocket.ServerConfig{})
	if err != nil {
		log.Fatal(err)
	}

	client, err := wiresocket.Dial(ctx, ln.URL(), wiresocket.DialConfig{})
	if err != nil {
		log.Fatal(err)
	}
	ch := client.Channel(5)
	ch.SetReliable(wiresocket.ReliableCfg{})
	if err := ch.Send(ctx, wiresocket.Event{Type: 1, Payload: []byte("hello")}); err != nil {
		log.Fatal(err)
	}
	fmt.Println("closed:", client.Close()) // nil, so the server holds the event

	server, err := ln.Accept(ctx)
	if err != nil {
		log.Fatal(err)
	}
	for {
		e, err := server.Recv(ctx)
		if err != nil {
			fmt.Println(err)
			break
		}
		fmt.Printf("channel %d, type %d: %s\n", e.Channel, e.Type, e.Payload)
	}
	fmt.Println("closed:", server.Close(), ln.Close())
	// Output:
	// closed: <nil>
	// channel 5, type 1: hello
	// connection closed by the peer
	// closed: <nil> <nil>
}
