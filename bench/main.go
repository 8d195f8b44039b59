package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/wiresocket-go/stack/bench/internal/host"
	"github.com/wiresocket-go/stack/bench/internal/peer"
	"github.com/wiresocket-go/stack/bench/internal/relay"
	"github.com/wiresocket-go/stack/bench/internal/trial"
)

func main() {
	if err := command(os.Args[1:], os.Stdout, os.Stderr); err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

type options struct {
	rows, peers, profile, svg string
	runs                      int
	duration                  time.Duration
	lossy, markdown           bool
}

func parse(args []string, log io.Writer) (o options, err error) {
	var rowNames, peerNames []string
	for _, r := range allRows() {
		rowNames = append(rowNames, r.name)
	}
	for _, p := range peer.All() {
		peerNames = append(peerNames, p.Name)
	}
	f := flag.NewFlagSet("bench", flag.ContinueOnError)
	f.SetOutput(log)
	f.StringVar(&o.rows, "rows", "", "rows to run, with commas: all, headline, "+strings.Join(rowNames, ", "))
	f.StringVar(&o.peers, "peers", "", "transports to run, with commas: "+strings.Join(peerNames, ", "))
	f.IntVar(&o.runs, "runs", 0, "runs of each measurement (default 5; 3 on the emulated link, 1 for idle rows)")
	f.DurationVar(&o.duration, "d", 0, "time measured in each run (default 1s for most rows)")
	f.BoolVar(&o.lossy, "lossy", false, "run the rows on an emulated link, not those on clean paths")
	f.StringVar(&o.profile, "cpuprofile", "", "write each last run's profiles to PREFIX.ROW.CASE.client.prof and .server.prof")
	f.StringVar(&o.svg, "svg", "", "draw charts of what was measured into this directory")
	f.BoolVar(&o.markdown, "markdown", false, "print Markdown, with the manual's table first")
	if err := f.Parse(args); err != nil {
		return o, err
	}
	if f.NArg() > 0 {
		return o, fmt.Errorf("unexpected argument %q; the subcommands are relay and chart", f.Arg(0))
	}
	if o.runs < 0 || o.duration < 0 {
		return o, errors.New("-runs and -d cannot be negative")
	}
	return o, errors.Join(known("row", o.rows, append(rowNames, "all", "headline")), known("peer", o.peers, peerNames))
}

func command(args []string, out, log io.Writer) error {
	if len(args) > 0 && args[0] == "relay" {
		return relay.Main(args[1:], os.Stdin, out)
	}
	if len(args) > 0 && args[0] == "chart" {
		return chartCommand(args[1:], os.Stdin, log)
	}
	if len(args) > 0 && args[0] == "trial" {
		return trial.Main(args[1:], os.Stdin, out)
	}
	o, err := parse(args, log)
	if err != nil {
		return err
	}
	if !host.Supported {
		return errors.New("measuring needs Linux")
	}
	rows := o.choose()
	if len(rows) == 0 {
		return errors.New("none of these rows has any of these peers")
	}
	rows = skipMissing(rows, log)
	fallBackToLoopback(rows, log)
	programs, err := buildPrograms(rows)
	for _, f := range programs {
		defer func() { _ = f.Close() }() // it was only read
	}
	if err != nil {
		return err
	}
	for _, r := range rows {
		err = errors.Join(err, r.run(o, log))
	}
	err = errors.Join(err, report(out, rows, o.markdown))
	if o.svg != "" {
		err = errors.Join(err, drawCharts(o, rows))
	}
	return err
}
