package dilation_test

import (
	"context"
	"fmt"
	"io"
	"log"

	"github.com/wiresocket-go/stack/protocols/dilation"
)

func Example() {
	ctx := context.Background()
	cfg := dilation.Config{Mailbox: "ws://127.0.0.1:4000/v1", AppID: "example.test/greeter"}
	w, err := dilation.Allocate(ctx, cfg)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("tell the other side:", w.Code()) // it calls Join, then Accept
	conn, err := w.Dial(ctx, "greeting")
	if err != nil {
		log.Fatal(err) // perhaps dilation.ErrWrongCode
	}
	if _, err := io.WriteString(conn, "hello"); err != nil {
		log.Fatal(err)
	}
	_ = conn.Close()
	if err := w.Shutdown(ctx); err != nil {
		log.Fatal(err)
	}
}
