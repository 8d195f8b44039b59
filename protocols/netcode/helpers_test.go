package netcode_test

import (
	"context"
	"testing"

	"go.uber.org/goleak"

	"github.com/wiresocket-go/stack/protocols/netcode"
)

var testKey = netcode.Key{1, 2, 3}

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// echo returns every payload to its sender, until the server is closed.
func echo(ctx context.Context, server *netcode.Server) {
	buf := make([]byte, netcode.MaxPayload)
	for {
		ev, err := server.Recv(ctx, buf)
		if err != nil {
			return
		}
		if ev.Kind == netcode.Payload {
			_ = server.Send(ctx, ev.Peer, ev.Payload) // the peer may have gone
		}
	}
}
