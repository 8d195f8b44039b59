// Carrier builds a protocol of its own from the handshake and transport layers: a
// host questions a device over a noisy serial cable, in lines of text.
//
//	go run ./examples/carrier
//
// The layers give authentication, secrecy and refusal of replays. The protocol adds
// its prologue, a carrier (line.go), retries and rekeying (host.go), and a rule
// against replayed inits that needs no clock (device.go).
package main

import (
	"fmt"
	"io"
	"log"
	"net"
	"os"
	"time"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/transport"
)

// prologue keeps this protocol's handshakes apart from any other's under the same keys.
var prologue = []byte("serial console 1")

// newSession is all that joins the two layers.
func newSession(index uint32, agreed handshake.Result) *transport.Session {
	return transport.NewSession(transport.Config{
		SendKey:            agreed.SendKey,
		RecvKey:            agreed.RecvKey,
		LocalIndex:         index,
		RemoteIndex:        agreed.RemoteIndex,
		AuthenticateHeader: true,
	})
}

func main() {
	if err := run(os.Stdout); err != nil {
		log.Fatal(err)
	}
}

func run(out io.Writer) error {
	hostKey, err := crypto.GenerateKey(nil)
	if err != nil {
		return err
	}
	deviceKey, err := crypto.GenerateKey(nil)
	if err != nil {
		return err
	}
	d, err := newDevice(deviceKey, hostKey.Public(), func(question string) string { return question + " is well" })
	if err != nil {
		return err
	}

	near, far := net.Pipe()
	defer func() { _ = near.Close() }() // which ends serve
	go d.serve(newLine(noisy(far, 1)))

	h := newHost(newLine(noisy(near, 2)), hostKey, deviceKey.Public())
	for pump := range 10 {
		answer, err := h.ask(fmt.Sprint("pump ", pump))
		if err != nil {
			return err
		}
		fmt.Fprintf(out, "%s (handshakes: %d, retries: %d)\n", answer, h.handshakes, h.retries)
		time.Sleep(rekeyAfter / 4)
	}
	return nil
}
