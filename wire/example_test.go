package wire_test

import (
	"fmt"
	"log"

	"github.com/wiresocket-go/stack/wire"
)

// A frame of two events is encoded and read back.
func Example() {
	out := wire.Frame{Channel: 5, Seq: 1}
	b := out.Append(nil,
		wire.Event{Type: 1, Payload: []byte("hi")},
		wire.Event{Type: 2, Payload: []byte("bye")},
	)
	fmt.Printf("% x\n", b)

	in, err := wire.ParseFrame(b)
	if err != nil {
		log.Fatal(err)
	}
	for e := range in.Events() {
		fmt.Printf("channel %d, type %d: %s\n", in.Channel, e.Type, e.Payload)
	}
	// Output:
	// 05 0a 03 01 68 69 0a 04 02 62 79 65 10 01
	// channel 5, type 1: hi
	// channel 5, type 2: bye
}

func ExampleClassify() {
	packet := make([]byte, wire.HeaderSize+wire.TagSize)
	wire.Header{Type: wire.TypeKeepalive, Receiver: 7}.Put(packet)

	fmt.Println(wire.Classify(packet))
	_, err := wire.Classify(packet[:20])
	fmt.Println(err)
	// Output:
	// Keepalive <nil>
	// wire: wrong packet size
}
