// Example sends a file between two TomTP endpoints on loopback, and verifies the copy.
//
//	go run ./protocols/tomtp/example SOURCE COPY
package main

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/wiresocket-go/stack/protocols/tomtp"
)

func main() {
	if len(os.Args) != 3 {
		fmt.Fprintln(os.Stderr, "usage: example SOURCE COPY")
		os.Exit(2)
	}
	if err := run(context.Background(), os.Stdout, os.Args[1], os.Args[2]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(ctx context.Context, out io.Writer, source, target string) error {
	listener, err := tomtp.Listen("127.0.0.1:0", tomtp.ServerConfig{})
	if err != nil {
		return err
	}
	received := make(chan error, 1)
	go func() { received <- errors.Join(receive(ctx, listener, target), listener.Close()) }()
	err = send(ctx, listener.Addr().String(), source)
	listener.StopAccepting() // in case nobody came
	if err := errors.Join(err, <-received); err != nil {
		return err
	}
	want, err := digest(source)
	if err != nil {
		return err
	}
	got, err := digest(target)
	if err != nil {
		return err
	}
	if !bytes.Equal(got, want) {
		return errors.New("the copy differs")
	}
	fmt.Fprintf(out, "verified %s: SHA-256 %x\n", target, got)
	return nil
}

func send(ctx context.Context, address, path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }() // it was only read
	conn, err := tomtp.Dial(ctx, address, tomtp.DialConfig{})
	if err != nil {
		return err
	}
	stream, err := conn.OpenStream(0)
	if err == nil {
		_, err = io.Copy(stream, file)
	}
	if err != nil {
		conn.Abort() // so that the receiver sees no clean end
		return err
	}
	return conn.Close() // nil once the receiver has acknowledged every byte
}

func receive(ctx context.Context, listener *tomtp.Listener, path string) error {
	conn, err := listener.Accept(ctx)
	if err != nil {
		return err
	}
	stream, err := conn.AcceptStream(ctx)
	if err != nil {
		return err
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if err != nil {
		return err
	}
	_, err = io.Copy(file, stream)
	return errors.Join(err, file.Close())
}

func digest(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	hash := sha256.New()
	_, err = io.Copy(hash, file)
	return hash.Sum(nil), errors.Join(err, file.Close())
}
