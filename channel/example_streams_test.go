package channel_test

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/wiresocket-go/stack/channel"
)

// A client sends a request on a stream and ends its direction. The server answers, and closes.
func ExampleStreams() {
	client, err := channel.NewEndpoint(channel.EndpointConfig{Streams: &channel.StreamsConfig{}})
	check(err)
	server, err := channel.NewEndpoint(channel.EndpointConfig{Streams: &channel.StreamsConfig{Server: true}})
	check(err)

	var now time.Duration
	space := make([]byte, 1200)
	// deliver carries packets until each end holds all that the other has written.
	deliver := func() {
		for !client.Set().Ready(channel.Flushed) || !server.Set().Ready(channel.Flushed) {
			now = max(now, min(client.Deadline(), server.Deadline()))
			for p := client.Pull(now, space); p != nil; p = client.Pull(now, space) {
				check(server.Receive(now, p))
			}
			for p := server.Pull(now, space); p != nil; p = server.Pull(now, space) {
				check(client.Receive(now, p))
			}
		}
	}

	call, err := client.Set().Streams().Open()
	check(err)
	_, err = call.Write([]byte("ping"))
	check(err)
	check(call.CloseWrite())
	_, err = call.Read(space)
	fmt.Println("the client must wait:", errors.Is(err, channel.ErrWouldBlock))
	deliver()

	accepted := server.Set().Streams().Accept()
	request, err := io.ReadAll(accepted) // all of it has arrived, or this would fail with ErrWouldBlock
	check(err)
	_, err = fmt.Fprintf(accepted, "%s, pong", request)
	check(err)
	check(accepted.Close())
	deliver()

	answer, err := io.ReadAll(call)
	check(err)
	check(call.Close())
	fmt.Printf("%s\n", answer)
	// Output:
	// the client must wait: true
	// ping, pong
}
