package transport_test

import (
	"encoding/binary"
	"fmt"
	"log"
	"net/netip"
	"time"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/transport"
)

// Two ends change keys while a packet is under way. The header is their own: one byte
// of index and eight of counter.
func ExampleKeyring() {
	var client, server transport.Keyring
	client.Init(transport.KeyringConfig{})
	server.Init(transport.KeyringConfig{})

	rekey := func(index uint32, up, down crypto.Key) { // with keys from any key agreement
		server.Stage(transport.NewSession(transport.Config{SendKey: down, RecvKey: up, LocalIndex: index, RemoteIndex: index}))
		client.Install(0, transport.NewSession(transport.Config{SendKey: up, RecvKey: down, LocalIndex: index, RemoteIndex: index}))
	}
	seal := func(text string) []byte {
		index, counter, err := client.Header()
		if err != nil {
			log.Fatal(err)
		}
		packet := binary.BigEndian.AppendUint64(append(make([]byte, 0, 100), byte(index)), counter)
		packet, err = client.Seal(0, append(packet, text...), 9)
		if err != nil {
			log.Fatal(err)
		}
		return packet
	}
	open := func(packet []byte) {
		p, err := server.Open(0, packet, 9, uint32(packet[0]), binary.BigEndian.Uint64(packet[1:]))
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("%s: session %d, counter %d\n", p.Plaintext, packet[0], p.Counter)
	}

	rekey(1, crypto.Key{1}, crypto.Key{2})
	open(seal("first"))
	late := seal("late")
	rekey(2, crypto.Key{3}, crypto.Key{4})
	open(seal("new"))
	open(late)
	// Output:
	// first: session 1, counter 0
	// new: session 2, counter 2
	// late: session 1, counter 1
}

// A route follows the peer to a new address, and goes back when that does not answer.
func ExampleRoute() {
	route := transport.NewRoute(transport.Address{Remote: netip.MustParseAddrPort("192.0.2.1:4000")})
	from := transport.Address{Remote: netip.MustParseAddrPort("192.0.2.2:5000")}
	route.Received(0, from, 100, true, 50*time.Millisecond)
	fmt.Println(route.Address().Remote, "may be sent", route.Budget(), "bytes until", route.Deadline())

	route.Expire(route.Deadline())
	fmt.Println(route.Address().Remote, "is validated:", route.Validated())
	// Output:
	// 192.0.2.2:5000 may be sent 300 bytes until 500ms
	// 192.0.2.1:4000 is validated: true
}
