package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/wiresocket-go/stack/wiresocket"
)

// The pause after a failed accept doubles between these.
const (
	minAcceptPause = 5 * time.Millisecond
	maxAcceptPause = time.Second
)

func forwardCommand() *cobra.Command {
	var f forwarder
	cmd := &cobra.Command{
		Use:   "forward URL (--listen ADDR | --stdio)",
		Short: "Carry TCP connections through a tunnel",
		Long: `Listen for TCP, print that address, and carry each connection to the "wiresocket
serve" at URL. Connections live through an outage or a change of network, and the
command outlives a restart of the server. Ctrl-C stops it.

With --stdio, carry standard input and output as one connection, as ssh's ProxyCommand needs.`,
		Example: `  wiresocket forward wiresocket://KEY@host:9000 --listen :8080 --key client.key
  ssh -o ProxyCommand='wiresocket forward wiresocket://KEY@host:9000 --stdio' host`,
		Args: arguments(1, 1),
		RunE: action(func(cmd *cobra.Command, args []string) error { return f.run(cmd, args[0]) }),
	}
	f.addKeyFlag(cmd)
	f.addTunnelFlags(cmd, "let a new connection wait for the server for `DURATION`")
	cmd.Flags().Var(&f.address, "listen", "listen for TCP on `ADDR`: PORT or :PORT for loopback, or HOST:PORT")
	cmd.Flags().BoolVar(&f.stdio, "stdio", false, "carry standard input and output")
	return cmd
}

type forwarder struct {
	tunnelOptions
	stdio bool

	dialer wiresocket.StreamDialer
}

func (f *forwarder) checkFlags() (err error) {
	switch {
	case f.stdio && f.address != "":
		return usagef("--listen and --stdio exclude each other")
	case f.stdio:
		return nil
	case f.address == "":
		return usagef("--listen or --stdio is required, as in --listen :8080")
	}
	f.address, err = loopbackByDefault("--listen", f.address)
	return err
}

func (f *forwarder) run(cmd *cobra.Command, url string) (err error) {
	if err := checkURL(url); err != nil {
		return err
	}
	if err := f.checkFlags(); err != nil {
		return err
	}
	f.dialer.URL = url
	f.dialer.Config, err = f.tunnelConfig(cmd)
	if err != nil {
		return err
	}
	if err := checkDialConfig(url, f.dialer.Config); err != nil {
		return err
	}
	f.dialer.Config.CloseTimeout = stopTimeout
	defer f.closeDialer()
	if f.stdio {
		return f.carryStdio(cmd)
	}

	ln, err := new(net.ListenConfig).Listen(cmd.Context(), "tcp", string(f.address))
	if err != nil {
		return err
	}
	defer ln.Close() //nolint:errcheck // nothing is left to lose
	if err := printLine(cmd.OutOrStdout(), ln.Addr().String()); err != nil {
		return err
	}
	f.accept(cmd.Context(), ln)
	return nil
}

// checkDialConfig finds a bad setting now, and not at the first connection. A dial checks its
// settings before its context, so this one sends nothing.
func checkDialConfig(url string, cfg wiresocket.DialConfig) error {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	if _, err := wiresocket.Dial(ctx, url, cfg); !errors.Is(err, context.Canceled) {
		return err
	}
	return nil
}

// closeDialer tells the server that we are leaving, if that takes no more than stopTimeout.
func (f *forwarder) closeDialer() {
	ctx, cancel := context.WithTimeout(context.Background(), stopTimeout)
	defer cancel()
	_, _ = interruptibly(ctx, func() (struct{}, error) { return struct{}{}, f.dialer.Close() }) // each stream has reported its own loss
}

// accept carries every connection until ctx ends. An error, such as a lack of descriptors, only makes it pause.
func (f *forwarder) accept(ctx context.Context, ln net.Listener) {
	stop := context.AfterFunc(ctx, func() { _ = ln.Close() })
	defer stop()
	var conns sync.WaitGroup
	defer conns.Wait()
	pause := minAcceptPause
	for {
		conn, err := ln.Accept()
		switch {
		case err == nil:
			pause = minAcceptPause
			conns.Go(func() { f.carryTCP(ctx, conn.(*net.TCPConn)) })
		case ctx.Err() != nil:
			return
		default:
			f.log.failure(err)
			_ = sleep(ctx, pause)
			pause = min(2*pause, maxAcceptPause)
		}
	}
}

// carryTCP reports the failures of the tunnel. What the two TCP peers do is their own affair.
func (f *forwarder) carryTCP(ctx context.Context, conn *net.TCPConn) {
	err := f.carry(ctx, &tcpEnd{conn: conn})
	aborted, ok := errors.AsType[*wiresocket.StreamError](err)
	byPeers := isLocal(err) || isStreamClosed(err) || ok && aborted.Code == codeReset
	if err != nil && !byPeers && ctx.Err() == nil {
		f.log.failure(explainStreamError(err))
	}
}

// carry joins local to a new stream.
func (f *forwarder) carry(ctx context.Context, local localEnd) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	stream := startOpening(ctx, f.openStream, f.timeout)
	go func() {
		if s, err := stream.await(ctx); err == nil {
			cancel(awaitOutage(ctx, s.Conn(), f.maxOutage))
		}
	}()
	return join(ctx, stream, local)
}

// dialErrorGrace lets a dial time out before the wait for a stream does, since only the dial's
// error tells what it has seen of the server.
const dialErrorGrace = 100 * time.Millisecond

func (f *forwarder) openStream(ctx context.Context) (*wiresocket.Stream, error) {
	ctx, cancel := context.WithTimeout(ctx, f.timeout+dialErrorGrace)
	defer cancel()
	conn, err := f.dialer.DialContext(ctx, "tcp", "")
	if op, ok := errors.AsType[*net.OpError](err); ok {
		err = op.Err
	}
	if errors.Is(err, context.DeadlineExceeded) && !errors.Is(err, wiresocket.ErrTimeout) {
		return nil, fmt.Errorf("no stream from the server in %v: it is unreachable, has another key, "+
			"does not allow ours, or is at its --max-streams", f.timeout)
	}
	if err != nil {
		return nil, err
	}
	return conn.(*wiresocket.Stream), nil
}

// awaitOutage returns an error once conn has been interrupted for limit, or ctx has ended.
func awaitOutage(ctx context.Context, conn *wiresocket.Conn, limit time.Duration) error {
	outage := fmt.Errorf("the server has not answered for %v", limit)
	status := conn.Status()
	for {
		waiting, cancel := ctx, func() {}
		if status.Interrupted {
			waiting, cancel = context.WithTimeout(ctx, limit)
		}
		var err error
		status, err = conn.WaitStatus(waiting, status)
		cancel()
		if errors.Is(err, context.DeadlineExceeded) {
			return outage
		}
		if err != nil { // the stream reports the end of its connection, after the data that has arrived
			<-ctx.Done()
			return context.Cause(ctx)
		}
	}
}
