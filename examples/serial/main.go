// Command serial copies its input to its output over a simulated serial cable that damages
// bytes, beside urgent sensor readings that are never resent. Only a [channel.Endpoint] runs
// at each end. The time is virtual, so it finishes at once.
package main

import (
	"bufio"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"log"
	"math/rand/v2"
	"os"
	"time"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/wire"
)

const (
	fileChannel   = 1
	sensorChannel = 2
	byteTime      = time.Second / 11520 // at 115,200 baud
	readingEvery  = 1000 * byteTime
	chunkSize     = 4096
)

// A port is an Endpoint behind a serial port. A packet travels as a line of hexadecimal
// digits with a checksum, since an Endpoint must not be handed a damaged one.
type port struct {
	*channel.Endpoint
	sending, received []byte
}

// transmit returns the next byte for the cable. An idle port sends empty lines.
func (p *port) transmit(now time.Duration) byte {
	if len(p.sending) == 0 && now >= p.Deadline() {
		if packet := p.Pull(now, nil); packet != nil {
			packet = binary.BigEndian.AppendUint32(packet, crc32.ChecksumIEEE(packet))
			p.sending = append(hex.AppendEncode(nil, packet), '\n')
		}
	}
	if len(p.sending) == 0 {
		return '\n'
	}
	b := p.sending[0]
	p.sending = p.sending[1:]
	return b
}

// receive takes one byte from the cable, and passes each undamaged packet on.
func (p *port) receive(now time.Duration, b byte) error {
	if b != '\n' {
		p.received = append(p.received, b)
		return nil
	}
	packet, err := hex.AppendDecode(nil, p.received)
	p.received = p.received[:0]
	n := len(packet) - crc32.Size
	if err == nil && n > 0 && crc32.ChecksumIEEE(packet[:n]) == binary.BigEndian.Uint32(packet[n:]) {
		return p.Receive(now, packet[:n])
	}
	return nil
}

// A report says how a copy went.
type report struct {
	took             time.Duration
	resent           uint64 // packets
	readings, missed int
}

// run copies in to out. The cable passes each byte through noise.
func run(in io.Reader, out io.Writer, noise func(byte) byte) (r report, err error) {
	var device, computer port
	for _, p := range []*port{&device, &computer} {
		p.Endpoint, err = channel.NewEndpoint(channel.EndpointConfig{PacketSize: 128})
		if err != nil {
			return r, err
		}
	}
	file, sensor := device.Set().Channel(fileChannel), device.Set().Channel(sensorChannel)
	file.SetReliable(channel.ReliableCfg{})
	sensor.SetPriority(1)

	chunk := make([]byte, chunkSize)
	for now, reading := time.Duration(0), true; reading || !device.Set().Ready(channel.Flushed); now += byteTime {
		r.took = now
		if reading && file.Unsent() < chunkSize {
			n, err := in.Read(chunk)
			reading = err == nil
			if err != nil && !errors.Is(err, io.EOF) {
				return r, err
			}
			if err := file.Send(wire.Event{Payload: chunk[:n]}); err != nil {
				return r, err
			}
		}
		if now%readingEvery == 0 && sensor.Send(wire.Event{Payload: []byte(now.String())}) == nil {
			r.readings++
			r.missed++ // until it arrives
		}

		down, up := noise(device.transmit(now)), noise(computer.transmit(now))
		if err := errors.Join(computer.receive(now, down), device.receive(now, up)); err != nil {
			return r, err
		}
		for id, e, err := computer.Set().Recv(nil); err == nil; id, e, err = computer.Set().Recv(nil) {
			if id == sensorChannel {
				r.missed--
			} else if _, err := out.Write(e.Payload); err != nil {
				return r, err
			}
		}
	}
	r.resent = device.Set().Stats().PacketsResent
	return r, nil
}

// flipBits returns noise that damages one byte in every n, on average.
func flipBits(n int, seed uint64) func(byte) byte {
	random := rand.New(rand.NewPCG(seed, 0))
	return func(b byte) byte {
		if random.IntN(n) == 0 {
			b ^= 1 << random.IntN(8)
		}
		return b
	}
}

func main() {
	out := bufio.NewWriter(os.Stdout)
	r, err := run(os.Stdin, out, flipBits(2000, rand.Uint64()))
	if err := errors.Join(err, out.Flush()); err != nil {
		log.Fatal(err)
	}
	fmt.Fprintf(os.Stderr, "took %v on the cable, resent %d packets, missed %d of %d readings\n",
		r.took.Round(time.Millisecond), r.resent, r.missed, r.readings)
}
