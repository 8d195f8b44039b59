package channel_test

import (
	"fmt"
	"log"
	"time"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/wire"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// Two Endpoints are joined by a link that loses its first packet. The time is virtual.
func Example() {
	sender, err := channel.NewEndpoint(channel.EndpointConfig{})
	check(err)
	receiver, err := channel.NewEndpoint(channel.EndpointConfig{})
	check(err)

	chat := sender.Set().Channel(7)
	chat.SetReliable(channel.ReliableCfg{})
	check(chat.Send(wire.Event{Payload: []byte("hello")}))
	check(chat.Send(wire.Event{Payload: []byte("world")}))

	var now time.Duration
	space := make([]byte, 1200)
	sender.Pull(now, space) // both events, in the packet that is lost
	for !sender.Set().Ready(channel.Flushed) {
		now = max(now, min(sender.Deadline(), receiver.Deadline()))
		for p := sender.Pull(now, space); p != nil; p = sender.Pull(now, space) {
			check(receiver.Receive(now, p))
		}
		for p := receiver.Pull(now, space); p != nil; p = receiver.Pull(now, space) {
			check(sender.Receive(now, p))
		}
	}

	for receiver.Set().Ready(channel.ToRecv) {
		id, e, err := receiver.Set().Recv(nil)
		check(err)
		fmt.Printf("channel %d: %s\n", id, e.Payload)
	}
	fmt.Printf("%+v\n", chat.Progress())
	// Output:
	// channel 7: hello
	// channel 7: world
	// {Sent:2 Acked:2 Lost:0}
}
