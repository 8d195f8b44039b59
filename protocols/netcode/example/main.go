// Example runs a token service, a netcode server and three players on loopback.
package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/netip"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"github.com/wiresocket-go/stack/protocols/netcode"
)

// protocolID tells this game, and this version of it, from all others.
const protocolID = 0x6563686f_00000001

func main() {
	if err := run(log.New(os.Stdout, "", 0)); err != nil {
		log.Fatal(err)
	}
}

func run(out *log.Logger) error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	var key netcode.Key // known to the service and the server, and never to a player
	_, _ = rand.Read(key[:])

	server, err := netcode.Listen("127.0.0.1:0", netcode.ServerConfig{Key: key, ProtocolID: protocolID})
	if err != nil {
		return err
	}
	defer func() { _ = server.Close() }()
	served := make(chan error, 1)
	go func() { served <- greet(server, out) }()

	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	web := &http.Server{Handler: tokenService(key, server.Addr()), ReadHeaderTimeout: 10 * time.Second}
	defer func() { _ = web.Close() }()
	go func() { _ = web.Serve(listener) }()

	names := []string{"red", "green", "blue"}
	played := make(chan error)
	for _, name := range names {
		go func() { played <- play(ctx, fmt.Sprintf("http://%v/token?name=%s", listener.Addr(), name), out) }()
	}
	for range names {
		err = errors.Join(err, <-played)
	}
	err = errors.Join(err, server.Shutdown(ctx))
	if end := <-served; !errors.Is(end, net.ErrClosed) {
		return end
	}
	return err
}

// tokenService gives a token to anyone. A real one speaks HTTPS, since a token
// holds keys, and takes the id from the player's login.
func tokenService(key netcode.Key, server netip.AddrPort) http.Handler {
	var lastID atomic.Uint64
	mux := http.NewServeMux()
	mux.HandleFunc("POST /token", func(w http.ResponseWriter, r *http.Request) {
		token, err := netcode.NewToken(netcode.TokenConfig{
			Key:        key,
			ProtocolID: protocolID,
			ClientID:   lastID.Add(1),
			Addresses:  []netip.AddrPort{server},
			UserData:   []byte(r.FormValue("name")),
		})
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		_, _ = w.Write(token) // a player who has gone needs none
	})
	return mux
}

// greet answers each payload with the name from its sender's token.
func greet(server *netcode.Server, out *log.Logger) error {
	return server.Serve(func(ev netcode.Event) {
		name := strings.TrimRight(string(ev.Peer.UserData[:]), "\x00")
		switch ev.Kind {
		case netcode.Connected:
			out.Printf("server: %s joined", name)
		case netcode.Payload:
			_ = server.TrySend(ev.Peer, fmt.Appendf(nil, "%s, %s", ev.Payload, name))
		case netcode.Disconnected:
			out.Printf("server: %s left", name)
		}
	})
}

// play says hello at each tick until it is answered, since any payload may be lost.
func play(ctx context.Context, tokenURL string, out *log.Logger) error {
	token, err := fetchToken(ctx, tokenURL)
	if err != nil {
		return err
	}
	client, err := netcode.Dial(ctx, token, netcode.ClientConfig{})
	if err != nil {
		return err
	}
	defer func() { _ = client.Close() }()
	for tick := time.Tick(time.Second / 60); ; <-tick {
		if err := client.Send(ctx, []byte("hello")); err != nil {
			return err
		}
		if answer, err := client.TryRecv(nil); err == nil {
			out.Printf("player: got %q", answer)
			return nil
		}
	}
}

func fetchToken(ctx context.Context, url string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, url, nil)
	if err != nil {
		return nil, err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("token service: %s", response.Status)
	}
	return io.ReadAll(io.LimitReader(response.Body, netcode.TokenSize))
}
