package iwp_test

import (
	"context"
	"errors"
	"fmt"

	"github.com/wiresocket-go/stack/protocols/iwp"
)

func Example() {
	if err := greet(context.Background()); err != nil {
		fmt.Println(err)
	}
	// Output: hello
}

func greet(ctx context.Context) (err error) {
	ln, err := iwp.Listen("127.0.0.1:0", iwp.ServerConfig{})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, ln.Close()) }()

	conn, err := iwp.Dial(ctx, ln.Addr().String(), ln.PublicKey(), iwp.DialConfig{})
	if err != nil {
		return err
	}
	if err := errors.Join(conn.Send(ctx, []byte("hello")), conn.Close()); err != nil {
		return err
	}

	accepted, err := ln.Accept(ctx)
	if err != nil {
		return err
	}
	message, err := accepted.Recv(ctx)
	fmt.Printf("%s\n", message)
	return err
}
