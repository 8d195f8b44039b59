// Pipe joins the standard input and output of two machines. Without a code it
// makes one, and prints it to standard error for the other side:
//
//	pipe -mailbox ws://HOST:4000/v1 <file
//	pipe -mailbox ws://HOST:4000/v1 CODE >file </dev/null
//
// It ends when both inputs have ended and all has arrived.
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"net/netip"
	"os"
	"time"

	"github.com/wiresocket-go/stack/protocols/dilation"
)

func main() {
	cfg := dilation.Config{AppID: "wiresocket-go/pipe"}
	flag.StringVar(&cfg.Mailbox, "mailbox", "", "the mailbox server's `URL` (required)")
	flag.StringVar(&cfg.Relay, "relay", "", "a transit relay's `host:port`")
	flag.TextVar(&cfg.ListenAddr, "listen", netip.AddrPort{}, "the `ip:port` to listen on (default: any)")
	flag.Parse()
	if cfg.Mailbox == "" || flag.NArg() > 1 {
		fmt.Fprintln(os.Stderr, "usage: pipe -mailbox URL [flags] [CODE]")
		flag.PrintDefaults()
		os.Exit(2)
	}
	if err := run(context.Background(), cfg, flag.Arg(0), os.Stdin, os.Stdout, os.Stderr); err != nil {
		fmt.Fprintln(os.Stderr, "pipe:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, cfg dilation.Config, code string, in io.Reader, out, log io.Writer) error {
	w, err := meet(ctx, cfg, code, log)
	if err != nil {
		return err
	}
	defer func() { _ = w.Close() }()

	// Each side writes to a subchannel of its own, so neither has to go first.
	done := make(chan error, 2)
	go func() { done <- send(ctx, w, in) }()
	go func() { done <- receive(ctx, w, out) }()
	for range 2 {
		if err := <-done; err != nil {
			return err
		}
	}
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	return w.Shutdown(ctx)
}

func meet(ctx context.Context, cfg dilation.Config, code string, log io.Writer) (*dilation.Wormhole, error) {
	if code != "" {
		return dilation.Join(ctx, code, cfg)
	}
	w, err := dilation.Allocate(ctx, cfg)
	if err == nil {
		fmt.Fprintln(log, "code:", w.Code())
	}
	return w, err
}

func send(ctx context.Context, w *dilation.Wormhole, in io.Reader) error {
	conn, err := w.Dial(ctx, "pipe")
	if err != nil {
		return err
	}
	if _, err := io.Copy(conn, in); err != nil {
		return err
	}
	if err := conn.Close(); err != nil {
		return err
	}
	return w.Flush(ctx) // without a time limit, since the far reader may be slow
}

func receive(ctx context.Context, w *dilation.Wormhole, out io.Writer) error {
	conn, err := w.Accept(ctx)
	if err != nil {
		return err
	}
	// No Close: the peer has closed already, and may leave before it could confirm ours.
	_, err = io.Copy(out, conn)
	return err
}
