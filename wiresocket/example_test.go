package wiresocket_test

import (
	"context"
	"encoding/json"
	"errors"
	"expvar"
	"fmt"
	"log"
	"net"
	"net/http"

	"github.com/wiresocket-go/stack/batchio"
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

// One loop returns every peer's events.
func ExampleInbox() {
	ctx := context.Background()
	ln, err := wiresocket.Listen("127.0.0.1:0", wiresocket.ServerConfig{})
	if err != nil {
		log.Fatal(err)
	}
	go sayHello(ctx, ln.URL())

	for {
		n, err := ln.Inbox().Recv(ctx)
		if err != nil {
			break // the listener is closed, and every connection has ended
		}
		switch n.Kind {
		case wiresocket.Arrived:
			fmt.Println("arrived")
		case wiresocket.Received:
			fmt.Printf("received %s\n", n.Event.Payload)
		case wiresocket.Ended:
			fmt.Println("ended:", n.Err)
			_ = ln.Close()
		}
	}
	// Output:
	// arrived
	// received hello
	// ended: connection closed by the peer
}

func sayHello(ctx context.Context, url string) {
	conn, err := wiresocket.Dial(ctx, url, wiresocket.DialConfig{})
	if err != nil {
		log.Fatal(err)
	}
	ch := conn.Channel(5)
	ch.SetReliable(wiresocket.ReliableCfg{})
	if err := errors.Join(ch.Send(ctx, wiresocket.Event{Payload: []byte("hello")}), conn.Close()); err != nil {
		log.Fatal(err)
	}
}

// Package net/http serves and dials over streams as it does over TCP.
func ExampleListener_Streams() {
	ln, err := wiresocket.Listen("127.0.0.1:0", wiresocket.ServerConfig{})
	if err != nil {
		log.Fatal(err)
	}
	url := ln.URL()

	server := &http.Server{Handler: http.NotFoundHandler()}
	go func() { _ = server.Serve(ln.Streams()) }()

	client := &http.Client{Transport: &http.Transport{
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return wiresocket.DialStream(ctx, url, wiresocket.DialConfig{})
		},
	}}
	response, err := client.Head("http://example.test/")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(response.Status, response.Body.Close())
	client.CloseIdleConnections()
	fmt.Println(server.Shutdown(context.Background()))
	// Output:
	// 404 Not Found <nil>
	// <nil>
}

// The counters appear as JSON at /debug/vars, on a server of net/http's default mux.
func ExampleListener_Stats() {
	ln, err := wiresocket.Listen("127.0.0.1:0", wiresocket.ServerConfig{})
	if err != nil {
		log.Fatal(err)
	}
	expvar.Publish("wiresocket", expvar.Func(func() any { return ln.Stats() }))

	sayHello(context.Background(), ln.URL())
	var vars struct{ Handshakes int }
	err = json.Unmarshal([]byte(expvar.Get("wiresocket").String()), &vars)
	fmt.Println(vars.Handshakes, err, ln.Close())
	// Output: 1 <nil> <nil>
}

// A peer listens and dials on a socket of its own, whose mapping in a NAT then serves both.
func ExampleEndpoint() {
	udp, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	// Learn the socket's outside address here, with STUN or a server of your own.
	socket, err := batchio.Wrap(udp, batchio.Config{})
	if err != nil {
		log.Fatal(err)
	}
	endpoint := wiresocket.NewEndpoint(socket)
	ln, err := endpoint.Listen(wiresocket.ServerConfig{})
	if err != nil {
		log.Fatal(err)
	}
	conn, err := endpoint.Dial(context.Background(), ln.URL(), wiresocket.DialConfig{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(conn.LocalAddr() == ln.Addr(), endpoint.Close(), udp.Close())
	// Output: true <nil> <nil>
}
