// Congestion runs a congestion controller of its own (reno.go) inside the full stack,
// and uploads through a simulated bottleneck with it.
//
//	go run ./examples/congestion
package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"time"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wiresocket"
)

func main() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	link := simnet.Link{Rate: 10 * simnet.Mbit, Delay: 20 * time.Millisecond, Queue: 40 * time.Millisecond, MTU: 1472}
	start := time.Now()
	stats, err := upload(ctx, link, 4<<20)
	cancel()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("4 MiB in %.1f s; %d packets were lost, and the window is %d bytes\n",
		time.Since(start).Seconds(), stats.PacketsLost, stats.Window)
}

// upload sends size bytes over link, and returns the sender's figures once all have been read.
func upload(ctx context.Context, link simnet.Link, size int) (stats wiresocket.Stats, err error) {
	near, far, _ := simnet.New(1).Pair(link)
	client := wiresocket.NewEndpoint(near)
	defer func() { _ = client.Close() }()
	server := wiresocket.NewEndpoint(far)
	defer func() { _ = server.Close() }()

	ln, err := server.Listen(wiresocket.ServerConfig{})
	if err != nil {
		return stats, err
	}
	// A controller governs what its own end sends, so the server need not know of it.
	sender, err := client.Dial(ctx, ln.URL(), wiresocket.DialConfig{Congestion: newReno})
	if err != nil {
		return stats, err
	}
	receiver, err := ln.Accept(ctx)
	if err != nil {
		return stats, err
	}

	written := make(chan error, 1)
	go func() {
		_, err := sender.Channel(1).Stream().Write(make([]byte, size))
		written <- err
	}()
	if _, err := io.CopyN(io.Discard, receiver.Channel(1).Stream(), int64(size)); err != nil {
		return stats, err
	}
	return sender.Stats(), <-written
}
