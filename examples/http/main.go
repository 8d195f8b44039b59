// HTTP runs net/http over streams. Each of its connections is a stream, and all of a
// client's share one Wiresocket connection. The handler knows the client by its key.
//
//	go run ./examples/http serve 127.0.0.1:0    # prints its URL
//	go run ./examples/http get URL              # in another terminal
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"os"
	"os/signal"
	"time"

	"github.com/wiresocket-go/stack/wiresocket"
)

const patience = 10 * time.Second

func main() {
	log.SetFlags(0)
	if err := run(os.Args[1:]); err != nil {
		log.Fatal(err)
	}
}

func run(args []string) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	switch {
	case len(args) == 2 && args[0] == "serve":
		ln, err := wiresocket.Listen(args[1], wiresocket.ServerConfig{})
		if err != nil {
			return err
		}
		fmt.Println(ln.URL())
		return serve(ctx, ln)
	case len(args) == 2 && args[0] == "get":
		dialer := &wiresocket.StreamDialer{URL: args[1]}
		return errors.Join(get(ctx, dialer, os.Stdout), dialer.Close())
	}
	return errors.New("usage: http serve ADDR | http get URL")
}

// clientKey is where a request's context holds the client's key.
type clientKey struct{}

// serve answers until ctx ends, and then finishes the requests under way.
func serve(ctx context.Context, ln *wiresocket.Listener) error {
	server := &http.Server{
		ReadHeaderTimeout: patience,
		ConnContext: func(ctx context.Context, c net.Conn) context.Context {
			return context.WithValue(ctx, clientKey{}, c.(*wiresocket.Stream).Conn().PeerKey())
		},
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			fmt.Fprintln(w, "hello,", r.Context().Value(clientKey{}))
		}),
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(ln.AllStreams()) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	// No kernel delivers for a process that has ended, so the listener is waited for too.
	return errors.Join(server.Shutdown(ctx), ln.Shutdown(ctx))
}

// get prints the server's answer. The dialer chooses the server, so the host may be any name.
func get(ctx context.Context, dialer *wiresocket.StreamDialer, out io.Writer) error {
	client := &http.Client{Transport: &http.Transport{DialContext: dialer.DialContext}, Timeout: patience}
	defer client.CloseIdleConnections()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://server/", nil)
	if err != nil {
		return err
	}
	response, err := client.Do(request)
	if err != nil {
		return err
	}
	_, err = io.Copy(out, response.Body)
	return errors.Join(err, response.Body.Close())
}
