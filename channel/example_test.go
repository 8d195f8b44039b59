package channel_test

import (
	"fmt"
	"log"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/wire"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// Two ends exchange v1 frames over a link that is a byte slice, and that loses the first.
func Example() {
	link := make([]byte, 1200)
	var sender, receiver channel.Mux
	for _, m := range []*channel.Mux{&sender, &receiver} {
		m.Init(channel.Limits{})
		m.Start(channel.Link{Room: len(link)})
	}
	chat := sender.Channel(7)
	chat.SetReliable(channel.ReliableCfg{})
	check(chat.Send(wire.Event{Payload: []byte("hello")}))
	check(chat.Send(wire.Event{Payload: []byte("world")}))

	sender.Pull(1, link, channel.GateWindow) // both events, in the packet that is lost
	sender.Probe()                           // the owner has waited long enough for an answer
	p := sender.Pull(2, link, channel.GateWindow)
	_, err := receiver.ReceiveFrame(link[:p.Len], nil)
	check(err)
	for receiver.Readable() {
		id, e, err := receiver.Recv(nil)
		check(err)
		fmt.Printf("channel %d: %s\n", id, e.Payload)
	}

	p = receiver.PullAck(link)
	receipt, err := sender.ReceiveFrame(link[:p.Len], nil)
	check(err)
	for _, packets := range receipt.Acked {
		sender.Acked(packets)
	}
	fmt.Printf("%+v\n", chat.Progress())
	// Output:
	// channel 7: hello
	// channel 7: world
	// {Sent:2 Acked:2 Lost:0}
}
