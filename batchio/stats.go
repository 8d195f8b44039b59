package batchio

import "sync/atomic"

// Stats describes a [Socket] and counts what it has done.
type Stats struct {
	// GSO and GRO tell whether segmentation and receive offload are switched on.
	GSO, GRO bool
	// ECN tells whether the socket reads and sets [Message.ECN].
	ECN bool
	// ReadBuffer and WriteBuffer are the granted sizes in bytes, without Linux's
	// doubling. They are zero for a PacketConn that is not a UDP socket.
	ReadBuffer, WriteBuffer int

	DatagramsSent, DatagramsReceived uint64 // also those within trains
	BytesSent, BytesReceived         uint64 // of UDP payload
	TrainsSent, TrainsReceived       uint64 // of two or more datagrams, with GSO and GRO
	SendCalls, ReadCalls             uint64 // system calls, successful or not

	Fallbacks  uint64 // trains that the kernel refused, tried again as single datagrams
	Truncated  uint64 // received messages that were dropped for being cut short
	SendErrors uint64 // datagrams that could not be sent
	ReadErrors uint64 // failed reads, such as those that report an ICMP error

	// The queue in which package drive keeps what a socket cannot take at once fills
	// these in. They are zero in a Socket's own Stats.
	SendsQueued  uint64 // datagrams that went through it
	SendsDropped uint64 // datagrams that found it full, or were still in it when the socket closed
}

// Add returns the Stats of two sockets together. Counts are summed, an offload is on if
// either has it, and the buffer sizes are those of other.
func (s Stats) Add(other Stats) Stats {
	s.GSO = s.GSO || other.GSO
	s.GRO = s.GRO || other.GRO
	s.ECN = s.ECN || other.ECN
	s.ReadBuffer = other.ReadBuffer
	s.WriteBuffer = other.WriteBuffer
	s.DatagramsSent += other.DatagramsSent
	s.DatagramsReceived += other.DatagramsReceived
	s.BytesSent += other.BytesSent
	s.BytesReceived += other.BytesReceived
	s.TrainsSent += other.TrainsSent
	s.TrainsReceived += other.TrainsReceived
	s.SendCalls += other.SendCalls
	s.ReadCalls += other.ReadCalls
	s.Fallbacks += other.Fallbacks
	s.Truncated += other.Truncated
	s.SendErrors += other.SendErrors
	s.ReadErrors += other.ReadErrors
	s.SendsQueued += other.SendsQueued
	s.SendsDropped += other.SendsDropped
	return s
}

// traffic counts one direction.
type traffic struct {
	datagrams, bytes, trains, calls, errors atomic.Uint64
}

// moved counts msgs as having passed, each in one piece, and returns the number of datagrams.
func (t *traffic) moved(msgs []Message) int {
	var datagrams, bytes, trains uint64
	for i := range msgs {
		n := msgs[i].count()
		datagrams += uint64(n)
		bytes += uint64(len(msgs[i].Data))
		if n > 1 {
			trains++
		}
	}
	t.datagrams.Add(datagrams)
	t.bytes.Add(bytes)
	if trains > 0 {
		t.trains.Add(trains)
	}
	return int(datagrams)
}

// Stats returns the socket's counters. It may be called at any time, also after Close.
func (s *Socket) Stats() Stats {
	return Stats{
		GSO:               s.gso.Load(),
		ECN:               s.ecn.Load(),
		GRO:               s.gro,
		ReadBuffer:        s.readBuffer,
		WriteBuffer:       s.writeBuffer,
		DatagramsSent:     s.sent.datagrams.Load(),
		DatagramsReceived: s.received.datagrams.Load(),
		BytesSent:         s.sent.bytes.Load(),
		BytesReceived:     s.received.bytes.Load(),
		TrainsSent:        s.sent.trains.Load(),
		TrainsReceived:    s.received.trains.Load(),
		SendCalls:         s.sent.calls.Load(),
		ReadCalls:         s.received.calls.Load(),
		Fallbacks:         s.fallbacks.Load(),
		Truncated:         s.truncated.Load(),
		SendErrors:        s.sent.errors.Load(),
		ReadErrors:        s.received.errors.Load(),
	}
}
