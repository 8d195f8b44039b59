// Package testserver is a mailbox server and a transit relay for tests. Both keep
// the real ones' rules, and neither limits anything.
package testserver

import (
	"context"
	"net"
	"net/http"
	"sync"
	"testing"
)

// Server is both servers. It stops with its test.
type Server struct {
	Mailbox string // a URL
	Relay   string // host:port

	ctx   context.Context
	group sync.WaitGroup

	mu         sync.Mutex
	nameplates map[string]*mailbox
	mailboxes  map[string]*mailbox
	clients    map[*client]bool
	commands   []Command
	boxes      int    // how many mailboxes there have been
	refusal    string // the answer to every bind, if not empty
	ignored    string // the type of command to leave unanswered
	swallow    string
	deaf       string             // the side that gets no new messages
	waiting    map[string]*caller // by token
}

// Start serves on loopback.
func Start(t testing.TB) *Server {
	var listeners [2]net.Listener
	for i := range listeners {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		listeners[i] = l
	}
	return Serve(t, listeners[0], listeners[1])
}

// Serve serves on the given listeners.
func Serve(t testing.TB, mailboxes, relay net.Listener) *Server {
	ctx, cancel := context.WithCancel(context.WithoutCancel(t.Context()))
	s := &Server{
		Mailbox: "ws://" + mailboxes.Addr().String() + "/v1", Relay: relay.Addr().String(), ctx: ctx,
		nameplates: map[string]*mailbox{}, mailboxes: map[string]*mailbox{},
		clients: map[*client]bool{}, waiting: map[string]*caller{},
	}
	web := &http.Server{Handler: http.HandlerFunc(s.serveMailbox)}
	s.group.Go(func() { _ = web.Serve(mailboxes) })
	s.group.Go(func() {
		for conn, err := relay.Accept(); err == nil; conn, err = relay.Accept() {
			s.group.Go(func() { s.serveRelay(conn) })
		}
	})
	t.Cleanup(func() {
		cancel()
		_ = web.Close()
		_ = relay.Close()
		s.group.Wait()
	})
	return s
}
