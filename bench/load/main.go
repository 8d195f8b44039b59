// Load puts a server of its own under hostile load on loopback, and says whether
// it held. It needs Linux.
//
//	go run ./bench/load junk          # 50,000 junk datagrams a second
//	go run ./bench/load inits         # 20,000 inits a second that return no cookie
//	go run ./bench/load hoard         # 1,000 peers that take all the memory they can
//	go run ./bench/load hoard -cap 64 # the same, with MaxEndpointBuffer at 64 MiB
//	go run ./bench/load soak          # ten minutes of churn, loss and rekeying
//
// The server is a child process, so that its heap is its own. There is no way to
// name another. A missed target makes the exit status 1.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/wiresocket-go/stack/bench/internal/host"
)

const mib = 1 << 20

func main() {
	if err := command(os.Args[1:], os.Stdout); err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "load:", err)
		os.Exit(1)
	}
}

// A run is one case: its options, and what it has found.
type run struct {
	duration time.Duration
	capMiB   int64
	peers    int

	out    io.Writer
	missed int
}

var cases = map[string]struct {
	run      func(*run, context.Context) error
	duration time.Duration
}{
	"junk":  {(*run).junk, 10 * time.Second},
	"inits": {(*run).inits, 10 * time.Second},
	"hoard": {(*run).hoard, time.Minute},
	"soak":  {(*run).soak, 10 * time.Minute},
}

func command(args []string, out io.Writer) error {
	if len(args) == 1 && args[0] == "serve" {
		return serve(os.Stdin, out)
	}
	if len(args) == 0 || cases[args[0]].run == nil {
		return errors.New("name a case: junk, inits, hoard or soak")
	}
	c, r := cases[args[0]], &run{out: out}
	f := flag.NewFlagSet("load "+args[0], flag.ContinueOnError)
	f.DurationVar(&r.duration, "d", c.duration, "how long the load lasts; for hoard, at most")
	f.Int64Var(&r.capMiB, "cap", 1024, "hoard: the server's MaxEndpointBuffer, in MiB")
	f.IntVar(&r.peers, "peers", 1000, "hoard: how many peers")
	switch err := f.Parse(args[1:]); {
	case err != nil:
		return err
	case f.NArg() > 0:
		return fmt.Errorf("unexpected argument %q", f.Arg(0))
	case r.duration <= 0 || r.capMiB <= 0 || r.peers <= 0:
		return errors.New("-d, -cap and -peers must be positive")
	case !host.Supported:
		return errors.New("measuring needs Linux")
	}
	ctx, cancel := context.WithTimeout(context.Background(), 3*r.duration+time.Minute)
	defer cancel()
	r.note("%s", host.Describe())
	if err := c.run(r, ctx); err != nil || r.missed > 0 {
		return cmp.Or(err, fmt.Errorf("targets missed: %d", r.missed))
	}
	return nil
}

func (r *run) note(format string, args ...any) { r.print("", format, args...) }

// target prints a figure, and whether it is good enough.
func (r *run) target(met bool, format string, args ...any) {
	verdict := "met"
	if !met {
		verdict = "MISSED"
		r.missed++
	}
	r.print(verdict, format, args...)
}

func (r *run) print(verdict, format string, args ...any) {
	_, _ = fmt.Fprintf(r.out, "%-7s%s\n", verdict, fmt.Sprintf(format, args...))
}

func inMiB[T uint64 | int64](bytes T) float64 { return float64(bytes) / mib }

// sleep reports whether d passed before ctx ended.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
