// Ownformat puts the reliability layer, and no other, under a wire format of its
// own: it copies a file over a link that loses and reorders packets.
//
//	go run ./examples/ownformat <FILE >COPY
//
// The layer decides what to resend, how fast to send and when to acknowledge. The
// protocol adds its packets (format.go) and keeps the data (sender.go, receiver.go).
// Neither end does I/O on the link or reads a clock, so here they run in simulated
// time. The packets are neither encrypted nor authenticated.
package main

import (
	"errors"
	"io"
	"log"
	"os"
	"time"
)

// maxProbes is how many timeouts in a row the sender waits out before it gives up.
const maxProbes = 12

var errNoAnswer = errors.New("the receiver does not answer")

func main() {
	log.SetFlags(0)
	file, err := io.ReadAll(os.Stdin)
	if err != nil {
		log.Fatal(err)
	}
	s := newSender(file)
	took, err := transfer(s, newReceiver(os.Stdout), newLink(0.05, 1), newLink(0.05, 2))
	if err != nil {
		log.Fatal(err)
	}
	log.Printf("%d bytes in %v of simulated time; %d of %d packets were taken for lost",
		len(file), took.Round(time.Millisecond), s.engine.Path().Stats().PacketsLost, s.sink.number)
}

// transfer is the loop that a socket would need too: hand over what has arrived,
// send what is ready, and sleep until the next packet or deadline.
func transfer(s *sender, r *receiver, forth, back *link) (now time.Duration, err error) {
	for {
		for packet := forth.receive(now); packet != nil; packet = forth.receive(now) {
			if err := r.receive(now, packet); err != nil {
				return now, err
			}
		}
		ack := r.pull(now)
		if ack != nil {
			back.send(now, ack)
		}

		for packet := back.receive(now); packet != nil; packet = back.receive(now) {
			s.receive(now, packet)
		}
		for _, packet := range s.pull(now) {
			forth.send(now, packet)
		}

		if s.done() {
			return now, nil
		}
		if s.engine.Path().Probes() > maxProbes {
			return now, errNoAnswer
		}
		now = max(now, min(s.engine.Deadline(), r.deadline(), forth.nextArrival(), back.nextArrival()))
	}
}
