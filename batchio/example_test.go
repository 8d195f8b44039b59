package batchio_test

import (
	"fmt"
	"log"
	"net/netip"

	"github.com/wiresocket-go/stack/batchio"
)

// A socket sends three datagrams to itself: on Linux, in one system call.
func Example() {
	sock, err := batchio.Listen("127.0.0.1:0", batchio.Config{})
	if err != nil {
		log.Fatal(err)
	}

	var batch batchio.Batch
	for _, word := range []string{"first", "later", "end"} {
		n := copy(batch.Next(1200), word)
		batch.Add(n, sock.LocalAddr(), netip.Addr{})
	}
	if err := sock.WriteBatch(batch.Messages()); err != nil {
		log.Fatal(err)
	}

	err = sock.Serve(func(msgs []batchio.Message) {
		for _, m := range msgs {
			for datagram := range m.Datagrams() {
				fmt.Printf("%s\n", datagram)
				if string(datagram) == "end" {
					_ = sock.Close()
				}
			}
		}
	})
	fmt.Println(err)
	// Output:
	// first
	// later
	// end
	// use of closed network connection
}
