package transport_test

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"log"
	"time"

	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wire"
)

// Two sessions exchange a packet, and refuse its replay.
func Example() {
	var up, down [32]byte // from any key agreement
	rand.Read(up[:])
	rand.Read(down[:])
	client := transport.NewSession(transport.Config{SendKey: up, RecvKey: down, LocalIndex: 1, RemoteIndex: 2})
	server := transport.NewSession(transport.Config{SendKey: down, RecvKey: up, LocalIndex: 2, RemoteIndex: 1})

	datagram, err := client.AppendSealed(nil, wire.TypeData, []byte("hello"))
	if err != nil {
		log.Fatal(err)
	}
	replay := bytes.Clone(datagram)

	packet, err := server.Open(datagram)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%v %d: %s\n", packet.Type, packet.Counter, packet.Plaintext)

	_, err = server.Open(replay)
	fmt.Println(err)
	// Output:
	// Data 0: hello
	// transport: packet is replayed or too old
}

func ExampleReplayWindow() {
	window := transport.NewReplayWindow(256)
	for _, counter := range []uint64{300, 45, 45, 44} {
		fresh := window.Check(counter)
		if fresh { // and once the packet has proved authentic
			window.Commit(counter)
		}
		fmt.Println(counter, fresh)
	}
	// Output:
	// 300 true
	// 45 true
	// 45 false
	// 44 false
}

func ExampleReassembler() {
	frame := []byte("a frame that is too long for one packet")
	fragmenter := transport.NewFragmenter(56)

	var reassembler transport.Reassembler
	for i := fragmenter.Count(len(frame)) - 1; i >= 0; i-- {
		whole, err := reassembler.Add(0, fragmenter.Append(nil, 1, frame, i))
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("fragment %d: %q\n", i, whole)
		reassembler.Release()
	}
	// Output:
	// fragment 2: ""
	// fragment 1: ""
	// fragment 0: "a frame that is too long for one packet"
}

func ExampleTimers() {
	timers := transport.NewTimers(0, transport.TimerConfig{})
	timers.Sent(3 * time.Second)
	timers.Received(4 * time.Second)
	fmt.Println(timers.KeepaliveAt(), timers.TimeoutAt(), timers.RekeyAt())
	// Output: 13s 3m4s 3m0s
}
