package drive_test

import (
	"context"
	"fmt"
	"log"
	"net"
	"net/netip"
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/drive"
)

// asker is a protocol without I/O: it repeats a question until it has an answer.
type asker struct {
	peer   netip.AddrPort
	askAt  time.Duration
	answer string
	change drive.Signal
	err    error
}

func (a *asker) Pull(now time.Duration, out *batchio.Batch) (more bool) {
	if now >= a.askAt {
		out.Add(copy(out.Next(64), "anyone there?"), a.peer, netip.Addr{})
		a.askAt = now + 10*time.Millisecond
	}
	return false
}

func (a *asker) Receive(_ time.Duration, msgs []batchio.Message) {
	for _, m := range msgs {
		for datagram := range m.Datagrams() {
			if m.Addr == a.peer {
				a.answer, a.askAt = string(datagram), drive.Never
			}
		}
	}
}

func (a *asker) Deadline() time.Duration { return a.askAt }
func (a *asker) Wake()                   { a.change.Wake() }
func (a *asker) Close()                  { a.err, a.askAt = net.ErrClosed, drive.Never }
func (a *asker) Err() error              { return a.err }

// answered is what a blocking call waits for.
func (a *asker) answered() error {
	if a.answer == "" && a.err == nil {
		return drive.ErrWouldBlock
	}
	return a.err
}

// A Loop gives the asker a socket, a timer and a blocking call.
func Example() {
	peer, socket := onLoopback(), onLoopback()
	go ignoreTwice(peer)

	a := &asker{peer: peer.LocalAddr()}
	var loop drive.Loop
	loop.Start(a, socket, drive.NewClock())
	defer loop.Close()

	err := loop.Await(context.Background(), &a.change, a.answered)
	fmt.Println(drive.Get(&loop, func() string { return a.answer }), err)
	// Output: yes, yes <nil>
}

func onLoopback() *batchio.Socket {
	socket, err := batchio.Listen("127.0.0.1:0", batchio.Config{})
	if err != nil {
		log.Fatal(err)
	}
	return socket
}

// ignoreTwice answers the third question, and leaves.
func ignoreTwice(socket *batchio.Socket) {
	heard := 0
	_ = socket.Serve(func(msgs []batchio.Message) {
		heard += len(msgs)
		if heard >= 3 {
			_ = socket.WriteBatch([]batchio.Message{{Data: []byte("yes, yes"), Addr: msgs[0].Addr}})
			_ = socket.Close()
		}
	})
}
