// GRPC runs gRPC's own health service over streams. The server logs each caller's key.
// It is a module of its own, so that the other examples do not depend on gRPC.
//
//	go run ./examples/grpc serve 127.0.0.1:0    # prints its URL
//	go run ./examples/grpc check URL            # in another terminal
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"os/signal"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/health"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"

	"github.com/wiresocket-go/stack/wiregrpc"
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
		return serve(ctx, ln, log.Default())
	case len(args) == 2 && args[0] == "check":
		dialer := &wiresocket.StreamDialer{URL: args[1]}
		return errors.Join(check(ctx, dialer, os.Stdout), dialer.Close())
	}
	return errors.New("usage: grpc serve ADDR | grpc check URL")
}

// serve answers until ctx ends, and then finishes the calls under way.
func serve(ctx context.Context, ln *wiresocket.Listener, calls *log.Logger) error {
	logCall := func(ctx context.Context, request any, info *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
		key, _ := wiregrpc.PeerKey(ctx) // with these credentials every call has one
		calls.Println(key, "calls", info.FullMethod)
		return handle(ctx, request)
	}
	server := grpc.NewServer(grpc.Creds(wiregrpc.Credentials()), grpc.UnaryInterceptor(logCall))
	healthpb.RegisterHealthServer(server, health.NewServer())
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(ln.AllStreams()) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	defer time.AfterFunc(patience, server.Stop).Stop()
	server.GracefulStop()
	// No kernel delivers for a process that has ended, so the listener is waited for too.
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	return ln.Shutdown(ctx)
}

// check prints the server's health.
func check(ctx context.Context, dialer *wiresocket.StreamDialer, out io.Writer) error {
	client, err := wiregrpc.NewClient(dialer)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	reply, err := healthpb.NewHealthClient(client).Check(ctx, &healthpb.HealthCheckRequest{})
	if err == nil {
		fmt.Fprintln(out, reply.GetStatus())
	}
	return errors.Join(err, client.Close())
}
