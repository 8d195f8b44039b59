package reliability_test

import (
	"fmt"
	"time"

	"github.com/wiresocket-go/stack/reliability"
)

// speller sends a text one letter to a packet. On the wire, a packet is three
// bytes: its number, the letter's position, and the letter.
type speller struct {
	text    string
	path    reliability.Path
	letters reliability.Sender
	carried []reliability.Range // by packet number
}

func (s *speller) Acked(packets reliability.Range) {
	for _, letter := range s.carried[packets.Start:packets.End] {
		s.letters.Ack(letter)
	}
}

func (s *speller) Lost(packets reliability.Range) {
	for _, letter := range s.carried[packets.Start:packets.End] {
		fmt.Printf("lost %q\n", s.text[letter.Start])
		s.letters.Lose(letter)
	}
}

// next returns a packet, or nil if none may be sent now.
func (s *speller) next(now time.Duration) []byte {
	if paced, window := s.path.Allowance(now); paced <= 0 || window <= 0 {
		return nil
	}
	letter, lost := s.letters.NextLost()
	switch {
	case lost:
		letter.End = letter.Start + 1
		s.letters.Resend(letter)
	case s.letters.Next() < uint64(len(s.text)):
		letter = s.letters.Take(1)
	default:
		s.path.Idle()
		return nil
	}
	number := len(s.carried)
	s.carried = append(s.carried, letter)
	s.path.Sent(now, reliability.Packet{Number: uint64(number), Size: 3})
	return []byte{byte(number), byte(letter.Start), s.text[letter.Start]}
}

// A tiny protocol delivers a text over a link that drops every fifth packet.
func Example() {
	sender := &speller{text: "reliability"}
	sender.path.Init(reliability.PathConfig{})

	var log reliability.AckLog
	var letters reliability.Receiver
	var text [256]byte

	const roundTrip = 10 * time.Millisecond
	for now := time.Duration(0); sender.letters.Base() < uint64(len(sender.text)); now += roundTrip {
		sender.path.Expire(now, sender)
		for packet := sender.next(now); packet != nil; packet = sender.next(now) {
			number, at := uint64(packet[0]), uint64(packet[1])
			if number%5 != 4 && letters.Add(reliability.Range{Start: at, End: at + 1}) {
				text[at] = packet[2]
				log.Add(now+roundTrip/2, number)
			}
		}
		ranges, delay := log.Report(now+roundTrip/2, nil, 8)
		sender.path.Ack(now+roundTrip, ranges, delay, sender)
	}
	fmt.Printf("received %q\n", text[:letters.Next()])
	// Output:
	// lost 'a'
	// lost 't'
	// received "reliability"
}
