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
		Use:   "echo (--listen ADDR | URL)",
		Short: "Return the events of clients, or of one server",
		Long: `Print this server's URL, then return each event on its channel: unreliably on
channels 0 to 4, reliably on the others. Streams are echoed too. Ctrl-C stops it.

With a URL, dial that server and return its events in the same way, until it closes.
That is the client which "wiresocket conformance --listen" expects.`,
		Example: `  wiresocket echo --listen 127.0.0.1:0
  wiresocket echo --listen :9000 --key server.key --allow allowed.txt
  wiresocket echo wiresocket://KEY@127.0.0.1:9000`,
		Args: arguments(0, 1),
		RunE: action(func(cmd *cobra.Command, args []string) error {
			if len(args) > 0 {
				return o.dialEcho(cmd, args[0])
			}
			o.logsClients = true
			cfg, err := o.dialConfig(cmd)
			if err != nil {
				return err
			}
			ln, err := o.listen(cmd, cfg)
			if err != nil {
				return err
			}
			defer ln.Close() //nolint:errcheck // nothing is left to lose
			stopMetrics, err := o.announce(cmd, ln)
			if err != nil {
				return err
			}
			defer stopMetrics()
			return serveEcho(cmd.Context(), ln)
		}),
	}
	o.addServerFlags(cmd)
	o.addMetricsFlag(cmd)
	o.addLinkFlags(cmd, echoTimeout)
	cmd.Flags().Lookup("listen").Usage = "listen on `ADDR`, such as :9000 or 127.0.0.1:0 (required without a URL)"
	return cmd
}

// dialEcho dials a server and echoes its events. It returns nil when the server closes or
// ctx ends.
func (o *options) dialEcho(cmd *cobra.Command, url string) error {
	if o.address != "" || o.allowFile != "" {
		return usagef("a URL goes with neither --listen nor --allow")
	}
	if len(o.oldKeyFiles) > 0 {
		return usagef("--old-key is for a server, and does not go with a URL")
	}
	if o.metricsAddress != "" {
		return usagef("--metrics is for a server, and does not go with a URL")
	}
	if err := checkURL(url); err != nil {
		return err
	}
	cfg, err := o.dialConfig(cmd)
	if err != nil {
		return err
	}
	ctx := cmd.Context()
	conn, err := wiresocket.Dial(ctx, url, cfg)
	if err != nil {
		return err
	}
	if err := echoConn(ctx, conn); ctx.Err() == nil && !errors.Is(err, wiresocket.ErrClosedByPeer) {
		return err
	}
	return nil
}

// serveEcho echoes the events of every client. When ctx ends, it closes the connections and
// returns nil.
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
		conns.Go(func() { _ = echoConn(ctx, conn) }) // the server outlives a client's failure
	}
}

// echoConn gives each channel a goroutine, so that one whose echoes are not being
// read holds up no other. It returns why the connection ended.
func echoConn(ctx context.Context, conn *wiresocket.Conn) error {
	var channels sync.WaitGroup
	defer channels.Wait()
	defer conn.Abort(wiresocket.Reason{Text: "the echo server has stopped", Redial: true})
	channels.Go(func() { echoStreams(ctx, conn) })
	for {
		ch, err := conn.AcceptChannel(ctx)
		if err != nil {
			return err
		}
		channels.Go(func() { echoChannel(ctx, conn, ch) })
	}
}

// echoStreams writes each stream's bytes back to it. It returns when the connection has ended, or
// at once if that has no streams.
func echoStreams(ctx context.Context, conn *wiresocket.Conn) {
	var streams sync.WaitGroup
	defer streams.Wait()
	for {
		stream, err := conn.AcceptStream(ctx)
		if err != nil {
			return
		}
		streams.Go(func() {
			if _, err := io.Copy(stream, stream); err != nil {
				_ = stream.Abort(0) // so that an echo that was cut short cannot pass for a whole one
				return
			}
			_ = stream.Close() // fails only if the peer has gone
		})
	}
}

// echoChannel echoes one channel's events, and answers a half-close with its own after the
// last echo. It then closes the channel, so that the peer can open it again.
func echoChannel(ctx context.Context, conn *wiresocket.Conn, ch *wiresocket.Channel) {
	if ch.ID() >= firstReliableChannel {
		ch.SetReliable(wiresocket.ReliableCfg{})
	}
	if errors.Is(echoUntilEnd(ctx, conn, ch), io.EOF) {
		_ = ch.CloseWrite() // fails only if the channel is closed already
	}
	_ = ch.Shutdown(ctx) // fails only if the peer has gone
}

// echoUntilEnd returns each event but a request of "wiresocket bench" for a one-way run.
func echoUntilEnd(ctx context.Context, conn *wiresocket.Conn, ch *wiresocket.Channel) error {
	var buf []byte
	for {
		e, err := ch.TryRecv(buf)
		if errors.Is(err, wiresocket.ErrWouldBlock) {
			if cap(buf) > maxIdleBuffer {
				buf = nil
			}
			e, err = ch.RecvInPlace(ctx, buf)
		}
		if request, ok := parseBenchRequest(e); ok {
			err = serveOneWay(ctx, conn, request)
		} else if err == nil {
			buf = e.Payload
			err = ch.Send(ctx, e)
		}
		if err != nil {
			return err
		}
	}
}
