package main

import (
	"context"
	"fmt"
	"io"
	"net/netip"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/conformance/live"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/wiresocket"
)

// firstReliable is the lowest channel on which an echo peer sends reliably.
const firstReliable = 5

// A liveRun grades our stack in one role and profile.
type liveRun struct{ server, v1Only bool }

var liveRuns = map[string]liveRun{
	"live/server-v1":       {server: true, v1Only: true},
	"live/server-extended": {server: true},
	"live/client-v1":       {v1Only: true},
	"live/client-extended": {},
}

// gradeAndExit runs as a test, because only a test can have virtual time.
func gradeAndExit(names []string) {
	test := func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			for _, name := range names {
				exitIf(liveRuns[name].grade(t.Context()))
			}
			// Only the checks may catch a mutant, and not a goroutine that is left at the end.
			os.Exit(0)
		})
	}
	matchAll := func(_, _ string) (bool, error) { return true, nil }
	testing.Main(matchAll, []testing.InternalTest{{Name: "Live", F: test}}, nil, nil)
}

func (r liveRun) grade(ctx context.Context) error {
	network := simnet.New(1)
	socket, err := network.Listen(netip.MustParseAddrPort("192.0.2.2:9000"))
	if err != nil {
		return err
	}
	network.Connect(netip.AddrPort{}, socket.LocalAddr(), simnet.Link{Delay: 5 * time.Millisecond})
	listen := func() (batchio.Conn, error) { return network.Listen(netip.MustParseAddrPort("192.0.2.1:0")) }
	key, err := crypto.GenerateKey(nil)
	if err != nil {
		return err
	}
	cfg := live.Config{Key: key, Strict: true, Slow: true, OnResult: func(result live.Result) {
		if result.Verdict == live.Fail {
			exitIf(fmt.Errorf("live check %s: %s", result.ID, result.Detail))
		}
	}}
	end := wiresocket.NewEndpoint(socket)
	defer end.Close() //nolint:errcheck // the checks are over
	if r.server {
		return r.gradeServer(ctx, end, listen, cfg)
	}
	return r.gradeClient(ctx, end, listen, cfg)
}

func (r liveRun) gradeServer(ctx context.Context, end *wiresocket.Endpoint, listen func() (batchio.Conn, error), cfg live.Config) error {
	server := wiresocket.ServerConfig{V1Only: r.v1Only, Authorize: wiresocket.NewAllowList(cfg.Key.Public()).Authorize}
	if !r.v1Only {
		// With every feature, and a buffer whose credit a check can use up, all checks of the profile run.
		server.AES = true
		server.PostQuantum = wiresocket.PostQuantumPreferred
		server.Admit = func(context.Context, wiresocket.Request) (any, error) { return nil, nil }
		server.MaxConnBuffer = 256 << 10
	}
	ln, err := end.Listen(server)
	if err != nil {
		return err
	}
	go func() {
		for conn, err := ln.Accept(ctx); err == nil; conn, err = ln.Accept(ctx) {
			go echo(ctx, conn)
		}
	}()
	_, err = live.GradeServer(ctx, listen, live.Server{Addr: ln.Addr(), Key: ln.PublicKey()}, cfg)
	return err
}

func (r liveRun) gradeClient(ctx context.Context, end *wiresocket.Endpoint, listen func() (batchio.Conn, error), cfg live.Config) error {
	socket, err := listen()
	if err != nil {
		return err
	}
	go func() {
		url := fmt.Sprintf("wiresocket://%v@%v", cfg.Key.Public(), socket.LocalAddr())
		if conn, err := end.Dial(ctx, url, wiresocket.DialConfig{V1Only: r.v1Only, Persistent: true}); err == nil {
			echo(ctx, conn)
		}
	}()
	_, err = live.GradeClient(ctx, socket, cfg)
	return err
}

func echo(ctx context.Context, conn *wiresocket.Conn) {
	go echoStreams(ctx, conn)
	for {
		ch, err := conn.AcceptChannel(ctx)
		if err != nil {
			return
		}
		if ch.ID() >= firstReliable {
			ch.SetReliable(wiresocket.ReliableCfg{})
		}
		go func() {
			for {
				if e, err := ch.Recv(ctx); err != nil || ch.Send(ctx, e) != nil {
					return
				}
			}
		}()
	}
}

func echoStreams(ctx context.Context, conn *wiresocket.Conn) {
	for stream, err := conn.AcceptStream(ctx); err == nil; stream, err = conn.AcceptStream(ctx) {
		go func() {
			_, _ = io.Copy(stream, stream) // the checks see any failure
			_ = stream.Close()
		}()
	}
}
