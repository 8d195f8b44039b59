// Command example sends a file between two IWP endpoints on loopback, and verifies
// the copy. Without an argument it sends its own executable.
//
//	go run ./protocols/iwp/example [FILE]
package main

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/wiresocket-go/stack/protocols/iwp"
)

// Messages may overtake each other, so each begins with its offset in the file. One
// with nothing after that gives the file's size.
const header = 8

func main() {
	name, err := os.Executable()
	if len(os.Args) > 1 {
		name = os.Args[1]
		err = nil
	}
	if err == nil {
		err = run(name, os.Stdout)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "example:", err)
		os.Exit(1)
	}
}

func run(name string, report io.Writer) (err error) {
	source, err := os.Open(name)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, source.Close()) }()
	target, err := os.CreateTemp("", "iwp-example-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, target.Close(), os.Remove(target.Name())) }()

	start, sent, copied := time.Now(), sha256.New(), sha256.New()
	if err := transfer(io.TeeReader(source, sent), target); err != nil {
		return err
	}
	elapsed := time.Since(start)
	size, err := io.Copy(copied, target)
	if err != nil {
		return err
	}
	if !bytes.Equal(sent.Sum(nil), copied.Sum(nil)) {
		return errors.New("the copy differs")
	}
	fmt.Fprintf(report, "verified %d bytes in %v, SHA-256 %x\n", size, elapsed.Round(time.Millisecond), copied.Sum(nil))
	return nil
}

func transfer(from io.Reader, to io.WriterAt) (err error) {
	shared := iwp.Config{Password: "correct horse"}
	ln, err := iwp.Listen("127.0.0.1:0", iwp.ServerConfig{Config: shared})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, ln.Close()) }()

	// The first failure stops the other side.
	ctx, cancel := context.WithCancelCause(context.Background())
	defer cancel(nil)
	received := make(chan struct{})
	go func() {
		defer close(received)
		if err := receive(ctx, ln, to); err != nil {
			cancel(err)
		}
	}()
	conn, err := iwp.Dial(ctx, ln.Addr().String(), ln.PublicKey(), iwp.DialConfig{Config: shared})
	if err == nil {
		err = errors.Join(send(ctx, conn, from), conn.Abort())
	}
	if err != nil {
		cancel(err)
	}
	<-received
	return context.Cause(ctx)
}

func send(ctx context.Context, conn *iwp.Conn, from io.Reader) error {
	buf := make([]byte, iwp.MaxMessage)
	for offset := uint64(0); ; {
		n, err := io.ReadFull(from, buf[header:])
		if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
			return err
		}
		binary.BigEndian.PutUint64(buf, offset)
		if err := conn.Send(ctx, buf[:header+n]); err != nil {
			return err
		}
		if n == 0 {
			return conn.Flush(ctx)
		}
		offset += uint64(n)
	}
}

// receive leaves its connection to the listener, to answer any last resends.
func receive(ctx context.Context, ln *iwp.Listener, to io.WriterAt) error {
	conn, err := ln.Accept(ctx)
	if err != nil {
		return err
	}
	var message []byte
	for have, size := int64(0), int64(-1); have != size; {
		message, err = conn.RecvInto(ctx, message)
		if err != nil {
			return err
		}
		if len(message) < header {
			return errors.New("a message has no offset")
		}
		offset, data := int64(binary.BigEndian.Uint64(message)), message[header:]
		if len(data) == 0 {
			size = offset
		}
		if _, err := to.WriteAt(data, offset); err != nil {
			return err
		}
		have += int64(len(data))
	}
	return nil
}
