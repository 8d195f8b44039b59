package channel_test

import (
	"fmt"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// Two ends exchange v1 frames over a link that is a byte slice, and that loses the first.
func Example() {
	var sender, receiver channel.Mux
	for _, m := range []*channel.Mux{&sender, &receiver} {
		m.Init(channel.Limits{})
		m.Start(channel.Link{Room: 1200})
	}
	chat := sender.Channel(7)
	chat.SetReliable(channel.ReliableCfg{})
	_ = chat.Send(wire.Event{Payload: []byte("hello")})
	_ = chat.Send(wire.Event{Payload: []byte("world")})

	link := make([]byte, 1200)
	sender.Pull(1, link, channel.GateWindow)
	sender.Lost(reliability.Range{Start: 1, End: 2}) // a reliability.Path would find that out
	p := sender.Pull(2, link, channel.GateWindow)
	_, _ = receiver.ReceiveFrame(link[:p.Len], nil)
	for receiver.Readable() {
		id, e, _ := receiver.Recv(nil)
		fmt.Printf("channel %d: %s\n", id, e.Payload)
	}

	p = receiver.PullAck(link)
	_, _ = sender.ReceiveFrame(link[:p.Len], nil)
	fmt.Printf("%+v\n", chat.Progress())
	// Output:
	// channel 7: hello
	// channel 7: world
	// {Sent:2 Acked:2 Lost:0}
}
