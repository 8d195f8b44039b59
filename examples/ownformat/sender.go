package main

import (
	"bytes"
	"time"

	"github.com/wiresocket-go/stack/reliability"
)

// A sender is a [reliability.Source] of a file's chunks, with the engine that pulls from it.
type sender struct {
	file   []byte
	chunks reliability.Sender
	engine reliability.Engine
	sink   sink
}

func newSender(file []byte) *sender {
	s := &sender{file: file}
	s.engine.Init(reliability.EngineConfig{
		Path: reliability.PathConfig{PacketSize: dataHeader + chunkSize, MaxAckDelay: maxDelay},
	})
	s.engine.Attach(s)
	return s
}

func (s *sender) count() uint64 { return uint64(len(s.file)/chunkSize + 1) }

func (s *sender) done() bool { return s.chunks.Base() == s.count() }

// pull returns the packets that may go now.
func (s *sender) pull(now time.Duration) [][]byte {
	s.sink.packets = nil
	for more := true; more; {
		more = s.engine.Send(now, &s.sink)
	}
	return s.sink.packets
}

func (s *sender) receive(now time.Duration, b []byte) {
	if packets, delay, ok := decodeAck(b); ok {
		s.engine.Ack(now, packets, delay)
	}
}

// Next says whether a chunk waits: a lost one, or a new one that the receiver has room for.
func (s *sender) Next(time.Duration) (reliability.Class, time.Duration) {
	_, lost := s.chunks.NextLost()
	if lost || s.chunks.Next() < min(s.count(), s.chunks.Base()+window) {
		return reliability.ClassWindowed, reliability.Never
	}
	return reliability.ClassNone, reliability.Never
}

// Fill writes one chunk, and prefers a lost one.
func (s *sender) Fill(now time.Duration, b *reliability.Builder) {
	class, _ := s.Next(now)
	if !b.Allows(class) {
		return
	}
	chunk, lost := s.chunks.NextLost()
	if lost {
		chunk = only(chunk.Start)
		s.chunks.Resend(chunk)
	} else {
		chunk = s.chunks.Take(1)
	}
	data := s.file[chunk.Start*chunkSize:]
	b.Append(encodeData(b.Number(), chunk.Start, data[:min(len(data), chunkSize)]))
	b.Options.Data = true
	b.Track(reliability.Ref{Span: chunk})
}

func (s *sender) Acked(r reliability.Ref) { s.chunks.Ack(r.Span) }

func (s *sender) Lost(r reliability.Ref) { s.chunks.Lose(r.Span) }

// A sink is a [reliability.Sink] that numbers packets and collects them.
type sink struct {
	number  uint64
	buffer  [dataHeader + chunkSize]byte
	packets [][]byte
}

func (s *sink) Begin(size int) (uint64, []byte) { return s.number, s.buffer[:size] }

func (s *sink) Commit(n int, _ reliability.SendOptions) int {
	s.packets = append(s.packets, bytes.Clone(s.buffer[:n]))
	s.number++
	return n
}
