package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"

	"github.com/wiresocket-go/stack/wiresocket"
)

const (
	latencyChannel = firstReliableChannel
	bulkChannel    = firstReliableChannel + 1
	numberSize     = 8 // each event begins with its number
	latencySize    = 64
)

func benchCommand() *cobra.Command {
	b := bencher{size: 16 << 10}
	cmd := &cobra.Command{
		Use:   "bench [URL]",
		Short: "Measure latency and throughput against an echo server",
		Long: `Time round trips of small reliable events, one at a time, and then stream large
ones, checking every echo. The rate counts each byte once, though it travels both
ways. With --one-way the large events only go to the server, and with --reverse they
only come from it. Meanwhile a line each second goes to standard error.
Without a URL, it runs an echo server in this process, on loopback.`,
		Example: `  wiresocket bench
  wiresocket bench wiresocket://KEY@host:9000 --duration 10s --reverse`,
		Args: arguments(0, 1),
		RunE: action(b.run),
	}
	cmd.Flags().DurationVarP(&b.duration, "duration", "d", 2*time.Second, "run each of the two parts for `DURATION`")
	cmd.Flags().Var(&b.size, "size", "stream events of `SIZE`, such as 200B or 1MiB")
	cmd.Flags().BoolVar(&b.upload, "one-way", false, "stream events to the server, and not back")
	cmd.Flags().BoolVarP(&b.reverse, "reverse", "R", false, "have the server stream events to us, one way")
	b.addKeyFlag(cmd)
	b.addLinkFlags(cmd, defaultTimeout)
	b.addJSONFlag(cmd)
	return cmd
}

type bencher struct {
	options
	duration time.Duration
	size     size

	upload, reverse bool
}

func (b *bencher) direction() direction {
	switch {
	case b.reverse:
		return fromServer
	case b.upload:
		return toServer
	default:
		return echoed
	}
}

type benchResult struct {
	summary
	Direction  string  `json:"direction"`
	RoundTrips int     `json:"round_trips"`
	Median     float64 `json:"median_ms"`
	P99        float64 `json:"p99_ms"`
	Events     float64 `json:"events_per_second"`
	Resent     uint64  `json:"packets_resent"`
	Sent       uint64  `json:"packets_sent"`
}

func (r benchResult) String() string {
	text := fmt.Sprintf("%s\nlatency     median %.3f ms, p99 %.3f ms, over %d round trips\nthroughput  %s/s %s, %.0f events/s; %d of %d packets resent",
		r.link, r.Median, r.P99, r.RoundTrips, formatBytes(r.Rate), r.Direction, r.Events, r.Resent, r.Sent)
	if r.Direction == fromServer.String() { // we know the path only in our own direction
		return text
	}
	return text + "\npath        " + r.pathStats.String()
}

func (b *bencher) run(cmd *cobra.Command, args []string) error {
	if b.duration <= 0 {
		return usagef("--duration is %v, and must be positive", b.duration)
	}
	if b.size < numberSize || b.size > 64<<20 {
		return usagef("--size is %d, and must be from %d bytes to 64MiB", b.size, numberSize)
	}
	if b.direction() != echoed && b.size > maxOneWaySize {
		return usagef("--size is %d, and must be at most 1MiB in a one-way run", b.size)
	}
	ctx, cancel := context.WithCancel(cmd.Context())
	var embedded sync.WaitGroup
	defer embedded.Wait()
	defer cancel()
	cfg, err := b.dialConfig(cmd)
	if err != nil {
		return err
	}
	if len(args) == 0 {
		b.address = "127.0.0.1:0"
		ln, err := b.listen(cmd, cfg)
		if err != nil {
			return err
		}
		embedded.Go(func() { _ = errors.Join(serveEcho(ctx, ln), ln.Close()) }) // the client reports a failure
		args = []string{ln.URL()}
	} else if err := checkURL(args[0]); err != nil {
		return err
	}
	conn, err := wiresocket.Dial(ctx, args[0], cfg)
	if err != nil {
		return err
	}
	defer conn.Abort(wiresocket.Reason{})
	r, err := b.measure(ctx, conn, cmd.ErrOrStderr())
	if err != nil {
		return err
	}
	return b.report(cmd.OutOrStdout(), r, r.String())
}

func (b *bencher) measure(ctx context.Context, conn *wiresocket.Conn, log io.Writer) (r benchResult, err error) {
	ctx, stop := whileEchoing(ctx, conn, b.timeout)
	defer func() {
		if cause := context.Cause(ctx); err != nil && cause != nil {
			err = cause
		}
		stop()
	}()
	rtts, err := b.roundTrips(ctx, newEchoes(conn, latencyChannel, latencySize))
	if err != nil {
		return r, err
	}
	slices.Sort(rtts)
	r.RoundTrips = len(rtts)
	r.Median = rtts[len(rtts)/2]
	r.P99 = rtts[len(rtts)*99/100]

	err = b.throughput(ctx, conn, log, &r)
	return r, err
}

// throughput streams large events, and fills in that part of r.
func (b *bencher) throughput(ctx context.Context, conn *wiresocket.Conn, log io.Writer, r *benchResult) (err error) {
	e, d := newEchoes(conn, bulkChannel, int(b.size)), b.direction()
	if d != echoed {
		if err := e.request(ctx, d); err != nil {
			return err
		}
	}
	defer printIntervals(log, func() benchSample {
		stats := conn.Stats()
		if d == toServer {
			return benchSample{e.ch.Progress().Acked * uint64(b.size), stats}
		}
		return benchSample{stats.EventsReceived * uint64(b.size), stats}
	})()
	start, before := time.Now(), conn.Stats()
	var t tally
	if d == echoed {
		t.Events, err = b.stream(ctx, e)
	} else {
		t, err = b.oneWay(ctx, e)
	}
	r.summary = summarize(conn, int64(t.Events)*int64(b.size), time.Since(start))
	if d != fromServer { // the packets are those of the end that streams
		t = newTally(t.Events, before, conn.Stats())
	}
	r.Direction = d.String()
	r.Events = float64(t.Events) / r.Seconds
	r.Sent = t.PacketsSent
	r.Resent = t.PacketsResent
	return err
}

// roundTrips echoes one event at a time, and returns each round-trip time in milliseconds.
func (b *bencher) roundTrips(ctx context.Context, e *echoes) (rtts []float64, err error) {
	for end := time.Now().Add(b.duration); ; {
		start := time.Now()
		if err := e.send(ctx); err != nil {
			return nil, err
		}
		more, err := e.expect(ctx)
		if err != nil {
			return nil, err
		}
		if !more {
			return nil, e.mismatch()
		}
		rtts = append(rtts, float64(time.Since(start))/float64(time.Millisecond))
		if start.After(end) {
			return rtts, nil
		}
	}
}

// stream sends events for --duration and returns how many came back. It fails unless all
// did.
func (b *bencher) stream(ctx context.Context, e *echoes) (uint64, error) {
	if err := b.exchange(ctx, e); err != nil {
		return e.received, err
	}
	if e.received != e.sent {
		return e.received, fmt.Errorf("only %d of %d events came back", e.received, e.sent)
	}
	return e.received, nil
}

// exchange sends what the run's direction calls for, and checks what arrives, up to the server's lastEvent.
func (b *bencher) exchange(ctx context.Context, e *echoes) error {
	ctx, cancel := context.WithCancelCause(ctx)
	var sender sync.WaitGroup
	defer sender.Wait()
	defer cancel(nil)
	sender.Go(func() {
		if err := b.sendForDuration(ctx, e); err != nil {
			cancel(err)
		}
	})
	if err := e.expectAll(ctx); err != nil {
		return cmp.Or(context.Cause(ctx), err)
	}
	return nil
}

// sendForDuration sends events for --duration, or just waits that long if the server sends, and then a lastEvent.
func (b *bencher) sendForDuration(ctx context.Context, e *echoes) error {
	if b.direction() == fromServer {
		select {
		case <-time.After(b.duration):
		case <-ctx.Done():
		}
	} else {
		var over atomic.Bool
		defer time.AfterFunc(b.duration, func() { over.Store(true) }).Stop()
		if err := e.sendUntil(ctx, &over); err != nil {
			return err
		}
	}
	return e.ch.Send(ctx, wiresocket.Event{Type: lastEvent})
}
