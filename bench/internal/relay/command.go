// Package relay emulates a bad link between UDP programs on loopback. Every
// setting applies to each direction, and all clients share the bottleneck.
package relay

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"net/netip"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/wiresocket-go/stack/bench/internal/host"
)

// A Report is the relay's state so far.
type Report struct {
	Up, Down Counters
	CPU      float64 // seconds
}

type config struct {
	link
	listen, server netip.AddrPort
	rebind, life   time.Duration
	seed           uint64
	control        bool
}

func parse(args []string) (c config, err error) {
	f := flag.NewFlagSet("relay", flag.ContinueOnError)
	f.TextVar(&c.listen, "listen", host.Loopback, "loopback address for clients")
	f.TextVar(&c.server, "to", netip.AddrPort{}, "loopback address of the server (required)")
	f.DurationVar(&c.rtt, "rtt", 0, "round trip, half each way")
	f.DurationVar(&c.jitter, "jitter", 0, "uniform ± delay of each datagram; it reorders")
	f.Float64Var(&c.loss, "loss", 0, "percent lost at random, after the bottleneck")
	f.IntVar(&c.burst, "burst", 0, "lose this many datagrams in a row, with the same percent lost in all")
	f.Float64Var(&c.dup, "dup", 0, "percent duplicated")
	f.Float64Var(&c.rate, "rate", 0, "bottleneck in Mbit/s, with 28 bytes of header a datagram; 0 is none")
	f.Float64Var(&c.queue, "queue", 50, "drop-tail queue in ms")
	f.IntVar(&c.mtu, "mtu", 0, "drop larger UDP payloads; 0 is no limit")
	f.Func("blackout", "drop everything for START,DURATION, as in 2s,500ms", func(s string) error {
		from, length, _ := strings.Cut(s, ",")
		var errFrom, errFor error
		c.blackoutStart, errFrom = time.ParseDuration(from)
		c.blackoutLength, errFor = time.ParseDuration(length)
		return errors.Join(errFrom, errFor)
	})
	f.DurationVar(&c.rebind, "rebind", 0, "move each client to a new port this often")
	f.Uint64Var(&c.seed, "seed", 1, "random seed")
	f.DurationVar(&c.life, "for", time.Minute, "exit after this long, or when interrupted")
	f.BoolVar(&c.control, "control", false, "answer each line of input with the counters, and exit at its end")
	if err := f.Parse(args); err != nil {
		return c, err
	}
	switch {
	case f.NArg() > 0:
		return c, fmt.Errorf("relay: unexpected argument %q", f.Arg(0))
	case !c.listen.Addr().IsLoopback() || !c.server.Addr().IsLoopback() || c.server.Port() == 0 || c.listen == c.server:
		return c, errors.New("relay: -listen and -to must be two loopback addresses, such as 127.0.0.1:9000")
	case !(min(c.loss, c.dup, c.rate, c.queue) >= 0) || max(c.loss, c.dup) > 100 || min(c.mtu, c.burst) < 0 || min(c.rtt, c.jitter, c.rebind, c.blackoutStart, c.blackoutLength) < 0:
		return c, errors.New("relay: a flag is negative, or a percentage is over 100")
	}
	return c, nil
}

// Main runs the relay command. It prints the address to dial and, at the end, a
// [Report] in JSON.
func Main(args []string, in io.Reader, out io.Writer) error {
	c, err := parse(args)
	if err != nil {
		return err
	}
	front, err := host.ListenUDP(c.listen)
	if err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	running, end := context.WithCancelCause(context.Background())
	defer end(nil)
	r := &relay{front, c.server, c.rebind, newDirection(newModel(c.link, c.seed, 1)), newDirection(newModel(c.link, c.seed, 2))}
	report := func() error {
		return json.NewEncoder(out).Encode(Report{r.up.counters(), r.down.counters(), host.CPU()})
	}
	fmt.Fprintln(out, host.Addr(front))
	go r.run(running, end)
	if c.control {
		go func() {
			var err error
			for lines := bufio.NewScanner(in); err == nil && lines.Scan(); {
				err = report()
			}
			end(err)
		}()
	}
	select {
	case <-ctx.Done():
	case <-time.After(c.life):
	case <-running.Done():
		err = context.Cause(running)
		if errors.Is(err, context.Canceled) {
			err = nil
		}
	}
	return errors.Join(err, front.Close(), report())
}
