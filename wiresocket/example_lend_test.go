package wiresocket_test

import (
	"context"
	"fmt"

	"github.com/wiresocket-go/stack/wiresocket"
)

// A large payload is sent from where it is, and is the caller's again after Flush.
func ExampleChannel_Lend() {
	check := func(err error) {
		if err != nil {
			panic(err)
		}
	}
	ctx := context.Background()
	ln, err := wiresocket.Listen("127.0.0.1:0", wiresocket.ServerConfig{})
	check(err)
	defer func() { check(ln.Close()) }()
	client, err := wiresocket.Dial(ctx, ln.URL(), wiresocket.DialConfig{})
	check(err)
	defer func() { check(client.Close()) }()
	server, err := ln.Accept(ctx)
	check(err)

	image := make([]byte, 1<<20)
	image[len(image)/2] = 42
	ch := client.Channel(1)
	ch.SetReliable(wiresocket.ReliableCfg{})
	check(ch.Lend(ctx, wiresocket.Event{Payload: image}))
	check(ch.Flush(ctx))
	clear(image)

	e, err := server.Channel(1).Recv(ctx)
	check(err)
	fmt.Println(len(e.Payload), e.Payload[len(image)/2])
	// Output: 1048576 42
}
