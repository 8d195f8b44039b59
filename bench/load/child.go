package main

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/netip"
	"os"
	"os/exec"

	"github.com/wiresocket-go/stack/wiresocket"
)

// A child is the server's process, seen from outside. After an error, it answers
// with empty snapshots, and stop returns that error.
type child struct {
	url  string
	key  wiresocket.PublicKey
	addr netip.AddrPort

	cmd     *exec.Cmd
	in      io.WriteCloser
	answers *json.Decoder
	err     error
}

// withServer calls f while a new server runs.
func withServer(ctx context.Context, o serverOptions, f func(*child) error) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	c := &child{cmd: exec.CommandContext(ctx, self, "serve")}
	c.cmd.Stderr = os.Stderr
	c.in, err = c.cmd.StdinPipe()
	if err != nil {
		return err
	}
	out, err := c.cmd.StdoutPipe()
	if err != nil {
		return err
	}
	if err := c.cmd.Start(); err != nil {
		return err
	}
	c.answers = json.NewDecoder(out)
	err = c.greet(o)
	if err == nil {
		err = f(c)
	}
	return errors.Join(err, c.stop())
}

func (c *child) greet(o serverOptions) error {
	if err := errors.Join(json.NewEncoder(c.in).Encode(o), c.answers.Decode(&c.url)); err != nil {
		return err
	}
	url, err := wiresocket.ParseURL(c.url)
	if err == nil {
		c.key = url.Key
		c.addr, err = netip.ParseAddrPort(url.Address())
	}
	return err
}

func (c *child) stop() error { return errors.Join(c.err, c.in.Close(), c.cmd.Wait()) }

// peek takes a snapshot without disturbing the server.
func (c *child) peek() snapshot { return c.ask(false) }

// collect takes a snapshot after a garbage collection.
func (c *child) collect() snapshot { return c.ask(true) }

func (c *child) ask(collect bool) (s snapshot) {
	if c.err == nil {
		c.err = errors.Join(json.NewEncoder(c.in).Encode(collect), c.answers.Decode(&s))
	}
	return s
}
