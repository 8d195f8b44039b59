package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"
	"sync"

	"github.com/spf13/cobra"

	"github.com/wiresocket-go/stack/wiresocket"
)

const defaultMaxStreams = 1024

func serveCommand() *cobra.Command {
	var s tunnelServer
	cmd := &cobra.Command{
		Use:   "serve --listen ADDR --to HOST:PORT (--allow FILE | --anyone)",
		Short: "Be the far end of a tunnel to one TCP address",
		Long: `Print this server's URL, then join each stream of a client, such as "wiresocket
forward", to a new TCP connection to HOST:PORT. Clients can reach no other address.

SIGHUP reads the allow list again, and evicts the keys that have left it. Ctrl-C stops it.`,
		Example: `  wiresocket serve --listen :9000 --to 127.0.0.1:22 --key server.key --allow allowed.txt
  wiresocket serve --listen :9000 --to 127.0.0.1:8080 --anyone`,
		Args: arguments(0, 0),
		RunE: action(func(cmd *cobra.Command, _ []string) error { return s.run(cmd) }),
	}
	s.addServerFlags(cmd)
	s.addMetricsFlag(cmd)
	s.addTunnelFlags(cmd, "give up on connecting to the target after `DURATION`")
	f := cmd.Flags()
	f.Var(&s.target, "to", "join streams to the TCP address `HOST:PORT` (required)")
	f.BoolVar(&s.anyone, "anyone", false, "admit everybody who has the URL")
	f.IntVar(&s.maxStreams, "max-streams", defaultMaxStreams, "let each client have `N` connections at a time")
	f.Lookup("allow").Usage = "admit only the public keys in `FILE`, one a line"
	return cmd
}

type tunnelServer struct {
	tunnelOptions
	target     nonEmpty
	anyone     bool
	maxStreams int

	clients admission
	tasks   sync.WaitGroup
}

func (s *tunnelServer) checkFlags() error {
	host, port, _ := net.SplitHostPort(string(s.target)) // an error leaves no port
	number, err := strconv.ParseUint(port, 10, 16)
	switch {
	case s.target == "":
		return usagef("--to is required, as in --to 127.0.0.1:22")
	case host == "" || err != nil || number == 0:
		return usagef("--to %q is not HOST:PORT, with a port from 1 to 65535", s.target)
	case s.allowFile == "" && !s.anyone:
		return usagef("say who may connect, with --allow FILE or --anyone")
	case s.allowFile != "" && s.anyone:
		return usagef("--allow and --anyone exclude each other")
	case s.maxStreams < 1:
		return usagef("--max-streams is %d, and must be at least 1", s.maxStreams)
	}
	return s.requireAddress()
}

func (s *tunnelServer) run(cmd *cobra.Command) error {
	if err := s.checkFlags(); err != nil {
		return err
	}
	s.logsClients = true
	hangups, release := takeHangups()
	defer release()
	ln, err := s.start(cmd)
	if err != nil {
		return err
	}
	defer ln.Close() //nolint:errcheck // nothing is left to lose
	stopMetrics, err := s.announce(cmd, ln)
	if err != nil {
		return err
	}
	defer stopMetrics()

	ctx, cancel := context.WithCancel(cmd.Context())
	s.tasks.Go(func() {
		for {
			select {
			case <-hangups:
				s.reload(ctx, ln)
			case <-ctx.Done():
				return
			}
		}
	})
	err = s.accept(ctx, ln)
	cancel()
	s.tasks.Wait()
	stopping, stop := context.WithTimeout(context.Background(), stopTimeout)
	defer stop()
	_ = ln.Shutdown(stopping) // a client that has gone is no failure of ours
	return err
}

func (s *tunnelServer) start(cmd *cobra.Command) (*wiresocket.Listener, error) {
	link, err := s.tunnelConfig(cmd)
	if err != nil {
		return nil, err
	}
	cfg := serverConfig(link)
	cfg.OldKeys, err = s.readOldKeys(cmd)
	if err != nil {
		return nil, err
	}
	cfg.MaxStreams = s.maxStreams
	cfg.ResumePeriod = s.maxOutage
	if !s.anyone {
		list, err := s.readAllowList(cmd.Context())
		if err != nil {
			return nil, err
		}
		warnIfEmpty(cmd, list)
		s.clients.replace(list)
		cfg.Authorize = s.clients.authorize
	}
	return wiresocket.Listen(string(s.address), cfg)
}

func (s *tunnelServer) reload(ctx context.Context, ln *wiresocket.Listener) {
	if s.anyone {
		s.log.printf("there is no --allow list to read again")
		return
	}
	list, err := s.readAllowList(ctx)
	if err != nil {
		s.log.printf("keeping the old list: %s", describe(err))
		return
	}
	evicted := 0
	for _, key := range s.clients.replace(list) {
		evicted += ln.Evict(key)
	}
	s.log.printf("read the --allow list again (keys: %d, clients evicted: %d)", list.Len(), evicted)
}

// accept serves every client, and returns nil when ctx ends.
func (s *tunnelServer) accept(ctx context.Context, ln *wiresocket.Listener) error {
	for {
		conn, err := ln.Accept(ctx)
		if ctx.Err() != nil {
			return nil
		}
		if err != nil {
			return err
		}
		if !s.clients.add(conn) {
			ln.Evict(conn.PeerKey())
			conn.Abort(wiresocket.Reason{}) // in case the connection has ended, with streams to accept
			continue
		}
		s.tasks.Go(func() { s.serveClient(ctx, conn) })
	}
}

func (s *tunnelServer) serveClient(ctx context.Context, conn *wiresocket.Conn) {
	defer s.clients.remove(conn)
	for {
		stream, err := conn.AcceptStream(ctx)
		if ctx.Err() != nil {
			return
		}
		if err != nil {
			conn.Abort(wiresocket.Reason{Text: `this server takes only streams, as from "wiresocket forward"`})
			return
		}
		s.tasks.Go(func() { s.serveStream(ctx, stream) })
	}
}

func (s *tunnelServer) serveStream(ctx context.Context, stream *wiresocket.Stream) {
	target, err := s.dialTarget(ctx, stream)
	switch {
	case err == nil:
		_ = join(ctx, stream, &tcpEnd{conn: target}) // both of its peers learn of a failure
	case errors.Is(err, context.Canceled):
		_ = stream.Abort(codeStopped) // it fails if the stream has ended already
	default:
		_ = stream.Abort(dialCode(err))
		s.log.failure(fmt.Errorf("cannot reach the target: %w", err))
	}
}

// dialTarget gives up if the stream fails meanwhile. A stream that is only closed still has data to deliver.
func (s *tunnelServer) dialTarget(ctx context.Context, stream *wiresocket.Stream) (*net.TCPConn, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		if !errors.Is(stream.Wait(ctx), wiresocket.ErrClosedByPeer) {
			cancel()
		}
	}()
	dialer := net.Dialer{Timeout: s.timeout}
	conn, err := dialer.DialContext(ctx, "tcp", string(s.target))
	if err != nil {
		return nil, err
	}
	return conn.(*net.TCPConn), nil
}
