package simnet_test

import (
	"fmt"
	"log"
	"net/netip"
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/simnet"
)

// A burst of five datagrams meets a bottleneck with room for two to wait.
func Example() {
	client, server := netip.MustParseAddrPort("192.0.2.1:1"), netip.MustParseAddrPort("192.0.2.2:2")
	network := simnet.New(1)
	path := network.Connect(client, server, simnet.Link{
		Delay: 25 * time.Millisecond, Rate: simnet.Mbit, Queue: 20 * time.Millisecond,
	})

	for range 5 {
		network.Send(0, client, server, make([]byte, 1222))
	}
	for now := network.Next(); now != simnet.Never; now = network.Next() {
		if d, ok := network.Receive(now); ok {
			fmt.Println(now, len(d.Data), "bytes from", d.From)
		}
	}
	fmt.Println(path.Up.Stats().Dropped.Queue, "dropped")
	// Output:
	// 35ms 1222 bytes from 192.0.2.1:1
	// 45ms 1222 bytes from 192.0.2.1:1
	// 55ms 1222 bytes from 192.0.2.1:1
	// 2 dropped
}

// Inside synctest.Test, the same code would take no real time.
func ExampleNetwork_Pair() {
	client, server, _ := simnet.New(1).Pair(simnet.Link{Delay: 5 * time.Millisecond})

	if err := client.WriteBatch([]batchio.Message{{Data: []byte("hello"), Addr: server.LocalAddr()}}); err != nil {
		log.Fatal(err)
	}
	_ = client.Close()
	_ = server.Serve(func(msgs []batchio.Message) {
		fmt.Printf("%s from %v\n", msgs[0].Data, msgs[0].Addr.Addr())
		_ = server.Close()
	})
	// Output: hello from 192.0.2.1
}
