package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode"

	"github.com/wiresocket-go/stack/wiresocket"
)

// talk sends the lines of in and prints the room's, until in or the connection ends.
func talk(ctx context.Context, conn *wiresocket.Conn, name string, in io.Reader, out io.Writer) error {
	defer conn.Abort(wiresocket.Reason{})
	ch := roomOf(conn)
	said := make(chan error, 1)
	go func() { said <- errors.Join(say(ctx, ch, name, in), conn.Close()) }()
	for {
		e, err := ch.Recv(ctx)
		if errors.Is(err, wiresocket.ErrClosed) {
			return <-said
		} else if err != nil {
			return err
		}
		fmt.Fprintln(out, strings.Map(printable, string(e.Payload)))
	}
}

func say(ctx context.Context, ch *wiresocket.Channel, name string, in io.Reader) error {
	err := ch.Send(ctx, wiresocket.Event{Type: eventName, Payload: []byte(name)})
	lines := bufio.NewScanner(in)
	lines.Buffer(nil, maxLine)
	for err == nil && lines.Scan() {
		err = ch.Send(ctx, wiresocket.Event{Type: eventLine, Payload: lines.Bytes()})
	}
	return errors.Join(err, lines.Err())
}

// printable keeps what others type from controlling our terminal.
func printable(r rune) rune {
	if unicode.IsGraphic(r) {
		return r
	}
	return unicode.ReplacementChar
}
