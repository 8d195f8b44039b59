package main

import (
	"bufio"
	"encoding/base64"
	"io"
	"iter"
	"time"
)

// A line carries datagrams over a stream of bytes, each as one line of base64. It
// may lose or damage them, and needs no checksum: the layers refuse what is damaged.
type line struct {
	port    io.Writer
	arrived chan []byte // closed when the port fails
}

func newLine(port io.ReadWriter) *line {
	l := &line{port: port, arrived: make(chan []byte, 16)}
	go l.read(bufio.NewReader(port))
	return l
}

func (l *line) read(port *bufio.Reader) {
	defer close(l.arrived)
	for {
		text, _, err := port.ReadLine() // over 4 KiB, a line comes in pieces and is lost
		if err != nil {
			return
		}
		if datagram, err := base64.StdEncoding.AppendDecode(nil, text); err == nil {
			select {
			case l.arrived <- datagram:
			default: // an overrun
			}
		}
	}
}

func (l *line) send(datagram []byte) error {
	_, err := l.port.Write(append(base64.StdEncoding.AppendEncode(nil, datagram), '\n'))
	return err
}

// within yields the datagrams that arrive in the given time.
func (l *line) within(wait time.Duration) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		arrived, timeout := l.arrived, time.After(wait)
		for {
			select {
			case datagram, ok := <-arrived:
				if !ok {
					arrived = nil // a dead port is a silent one
				} else if !yield(datagram) {
					return
				}
			case <-timeout:
				return
			}
		}
	}
}
