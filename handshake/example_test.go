package handshake_test

import (
	"fmt"
	"log"
	"net/netip"
	"time"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/handshake"
)

func must[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}

// A client and a server agree on keys, and the server knows the init when it comes again.
func Example() {
	clientKey, serverKey := must(crypto.GenerateKey(nil)), must(crypto.GenerateKey(nil))
	server := must(handshake.NewResponder(handshake.ResponderConfig{Key: serverKey}))
	seen := handshake.NewInitMemory(handshake.MemoryConfig{})

	client := must(handshake.NewInitiator(handshake.InitiatorConfig{
		Key:       clientKey,
		Peer:      serverKey.Public(),
		Index:     1,
		Timestamp: crypto.NewTimestamp(time.Now()),
	}))

	pending := must(server.ConsumeInit(client.Init(), time.Now()))
	fmt.Println("known client:", pending.Peer == clientKey.Public())
	must(seen.Add(pending, 2, time.Now()))
	response, atServer, err := pending.Respond(2, []byte("welcome"))
	if err != nil {
		log.Fatal(err)
	}

	atClient := must(client.ConsumeResponse(response))
	fmt.Println("keys agree:", atClient.SendKey == atServer.RecvKey)
	fmt.Printf("session %d says %s\n", atClient.RemoteIndex, atClient.Payload)

	index, repeated := seen.Lookup(client.Init())
	fmt.Println("the same init again:", repeated, index)
	// Output:
	// known client: true
	// keys agree: true
	// session 2 says welcome
	// the same init again: true 2
}

// Under load, a server has each client prove its address before it spends any
// Diffie-Hellman on it.
func ExampleGate() {
	serverKey := must(crypto.GenerateKey(nil))
	gate := handshake.NewGate(serverKey.Public(), nil)
	client := must(handshake.NewInitiator(handshake.InitiatorConfig{
		Key:       must(crypto.GenerateKey(nil)),
		Peer:      serverKey.Public(),
		Timestamp: crypto.NewTimestamp(time.Now()),
	}))
	addr := handshake.AppendAddr(nil, netip.MustParseAddrPort("192.0.2.1:4000"))
	var now time.Duration

	fmt.Println(gate.CheckMAC1(client.Init()), gate.CheckMAC2(client.Init(), addr, now))
	reply := must(gate.AppendCookieReply(nil, client.Init(), addr, now))
	if err := client.ConsumeCookieReply(reply); err != nil {
		log.Fatal(err)
	}
	fmt.Println(gate.CheckMAC1(client.Init()), gate.CheckMAC2(client.Init(), addr, now))
	// Output:
	// true false
	// true true
}

// With a pre-shared key and standard Noise, the handshake is Noise_IKpsk2_25519_ChaChaPoly_BLAKE2s.
func Example_presharedKey() {
	serverKey := must(crypto.GenerateKey(nil))
	psk := must(crypto.GeneratePresharedKey(nil))
	server := must(handshake.NewResponder(handshake.ResponderConfig{Key: serverKey, PresharedKey: psk, StandardNoise: true}))
	client := must(handshake.NewInitiator(handshake.InitiatorConfig{
		Key:           must(crypto.GenerateKey(nil)),
		Peer:          serverKey.Public(),
		Timestamp:     crypto.NewTimestamp(time.Now()),
		PresharedKey:  psk,
		StandardNoise: true,
	}))

	response, atServer, err := must(server.ConsumeInit(client.Init(), time.Now())).Respond(2, nil)
	if err != nil {
		log.Fatal(err)
	}
	atClient := must(client.ConsumeResponse(response))
	fmt.Println(psk, "and one hash:", atClient.Hash == atServer.Hash)
	// Output: PresharedKey(hidden) and one hash: true
}
