package main

import (
	"time"

	"github.com/wiresocket-go/stack/reliability"
)

// A sender joins two parts: path knows the fate of packets, and chunks that of the
// file. Between them stands carried, by way of Acked and Lost.
type sender struct {
	file    []byte
	path    reliability.Path
	chunks  reliability.Sender
	carried []uint64      // the chunk in each packet
	paceAt  time.Duration // when the pacer lets a waiting chunk go
}

func newSender(file []byte) *sender {
	s := &sender{file: file}
	s.path.Init(reliability.PathConfig{PacketSize: dataHeader + chunkSize, MaxAckDelay: maxDelay})
	return s
}

func (s *sender) count() uint64 { return uint64(len(s.file)/chunkSize + 1) }

func (s *sender) done() bool { return s.chunks.Base() == s.count() }

func (s *sender) deadline() time.Duration { return min(s.path.Deadline(), s.paceAt) }

// pull returns the next packet, or nil if none may go now.
func (s *sender) pull(now time.Duration) []byte {
	s.path.Expire(now, s)
	s.paceAt = reliability.Never
	if paced, room := s.path.Allowance(now); room <= 0 {
		return nil // until an ACK or a timeout
	} else if paced <= 0 {
		s.paceAt = s.path.NextSend(now)
		return nil
	}
	chunk, ok := s.nextChunk()
	if !ok {
		s.path.Idle()
		return nil
	}
	n, data := uint64(len(s.carried)), s.file[chunk*chunkSize:]
	packet := encodeData(n, chunk, data[:min(len(data), chunkSize)])
	s.carried = append(s.carried, chunk)
	s.path.Sent(now, reliability.Packet{Number: n, Size: len(packet)})
	return packet
}

// nextChunk takes a lost chunk if there is one, and else a new one.
func (s *sender) nextChunk() (chunk uint64, ok bool) {
	if lost, ok := s.chunks.NextLost(); ok {
		s.chunks.Resend(only(lost.Start))
		return lost.Start, true
	}
	if s.chunks.Next() < min(s.count(), s.chunks.Base()+window) {
		return s.chunks.Take(1).Start, true
	}
	return 0, false
}

func (s *sender) receive(now time.Duration, b []byte) {
	if packets, delay, ok := decodeAck(b); ok {
		s.path.Ack(now, packets, delay, s)
	}
}

// Acked implements [reliability.Observer].
func (s *sender) Acked(packets reliability.Range) {
	for _, chunk := range s.carried[packets.Start:packets.End] {
		s.chunks.Ack(only(chunk))
	}
}

// Lost implements [reliability.Observer].
func (s *sender) Lost(packets reliability.Range) {
	for _, chunk := range s.carried[packets.Start:packets.End] {
		s.chunks.Lose(only(chunk))
	}
}
