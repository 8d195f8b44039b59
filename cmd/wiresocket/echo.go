package main

import (
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/wiresocket-go/stack/wiresocket"
)

const (
	firstReliableChannel = 5
	// echoTimeout is the session timeout that a v1 client may count on (§7.3).
	echoTimeout = 180 * time.Second
	// maxIdleBuffer is the largest buffer that a channel keeps while it waits.
	maxIdleBuffer = 1 << 20
)

func echoCommand() *cobra.Command {
	var o options
	cmd := &cobra.Command{
		Use:   "echo --listen ADDR",
		Short: "Serve clients by returning their events",
		Long: `Print this server's URL, then return each event on its channel: unreliably on
channels 0 to 4, reliably on the others. Ctrl-C stops it.`,
		Example: `  wiresocket echo --listen 127.0.0.1:0
  wiresocket echo --listen :9000 --key server.key --allow allowed.txt`,
		Args: arguments(0, 0),
		RunE: action(func(cmd *cobra.Command, _ []string) error {
			cfg, err := o.dialConfig(cmd.Context())
			if err != nil {
				return err
			}
			ln, err := o.listen(cmd, cfg)
			if err != nil {
				return err
			}
			defer ln.Close() //nolint:errcheck // nothing is left to lose
			if err := printLine(cmd.OutOrStdout(), ln.URL()); err != nil {
				return err
			}
			return serveEcho(cmd.Context(), ln)
		}),
	}
	o.addServerFlags(cmd)
	o.addLinkFlags(cmd, echoTimeout)
	return cmd
}

// serveEcho returns nil when ctx ends, once it has closed its connections.
func serveEcho(ctx context.Context, ln *wiresocket.Listener) error {
	var conns sync.WaitGroup
	defer conns.Wait()
	for {
		conn, err := ln.Accept(ctx)
		if err != nil {
			if ctx.Err() != nil {
				return nil
			}
			return err
		}
		conns.Go(func() { echoConn(ctx, conn) })
	}
}

// echoConn gives each channel a goroutine, so that one whose echoes are not being
// read holds up no other.
func echoConn(ctx context.Context, conn *wiresocket.Conn) {
	var channels sync.WaitGroup
	defer channels.Wait()
	defer conn.Abort(wiresocket.Reason{Text: "the echo server has stopped", Redial: true})
	for {
		ch, err := conn.AcceptChannel(ctx)
		if err != nil {
			return
		}
		channels.Go(func() { echoChannel(ctx, ch) })
	}
}

// echoChannel answers a half-close in kind, after the last echo. It then closes the
// channel, which has no use left, so that the peer can open it again.
func echoChannel(ctx context.Context, ch *wiresocket.Channel) {
	if ch.ID() >= firstReliableChannel {
		ch.SetReliable(wiresocket.ReliableCfg{})
	}
	if errors.Is(echoUntilEnd(ctx, ch), io.EOF) {
		_ = ch.CloseWrite() // fails only if the channel is closed already
	}
	_ = ch.Shutdown(ctx) // a peer that misses echoes has gone
}

func echoUntilEnd(ctx context.Context, ch *wiresocket.Channel) error {
	var buf []byte
	for {
		e, err := ch.TryRecv(buf)
		if errors.Is(err, wiresocket.ErrWouldBlock) {
			if cap(buf) > maxIdleBuffer {
				buf = nil
			}
			e, err = ch.RecvInto(ctx, buf)
		}
		if err == nil {
			buf, err = e.Payload, ch.Send(ctx, e)
		}
		if err != nil {
			return err
		}
	}
}
