package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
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
ways. Without a URL, it runs an echo server in this process, on loopback.`,
		Example: `  wiresocket bench
  wiresocket bench wiresocket://KEY@host:9000 --duration 10s --json`,
		Args: arguments(0, 1),
		RunE: action(b.run),
	}
	cmd.Flags().DurationVarP(&b.duration, "duration", "d", 2*time.Second, "run each of the two parts for `DURATION`")
	cmd.Flags().Var(&b.size, "size", "stream events of `SIZE`, such as 200B or 1MiB")
	b.addKeyFlag(cmd)
	b.addLinkFlags(cmd, defaultTimeout)
	b.addJSONFlag(cmd)
	return cmd
}

type bencher struct {
	options
	duration time.Duration
	size     size
}

type benchResult struct {
	summary
	RoundTrips int     `json:"round_trips"`
	Median     float64 `json:"median_ms"`
	P99        float64 `json:"p99_ms"`
	Events     float64 `json:"events_per_second"`
	Resent     uint64  `json:"packets_resent"`
	Sent       uint64  `json:"packets_sent"`
}

func (r benchResult) String() string {
	return fmt.Sprintf("%s\nlatency     median %.3f ms, p99 %.3f ms, over %d round trips\nthroughput  %s/s each way, %.0f events/s; %d of %d packets resent\npath        %s",
		r.link, r.Median, r.P99, r.RoundTrips, formatBytes(r.Rate), r.Events, r.Resent, r.Sent, r.pathStats)
}

func (b *bencher) run(cmd *cobra.Command, args []string) error {
	if b.duration <= 0 {
		return usagef("--duration is %v, and must be positive", b.duration)
	}
	if b.size < numberSize || b.size > 64<<20 {
		return usagef("--size is %d, and must be from %d bytes to 64MiB", b.size, numberSize)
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
	r, err := b.measure(ctx, conn)
	if err != nil {
		return err
	}
	return b.report(cmd.OutOrStdout(), r, r.String())
}

func (b *bencher) measure(ctx context.Context, conn *wiresocket.Conn) (r benchResult, err error) {
	ctx, stop := b.whileEchoing(ctx, conn)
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

	start, before := time.Now(), conn.Stats()
	events, err := b.stream(ctx, newEchoes(conn, bulkChannel, int(b.size)))
	r.summary = summarize(conn, int64(events)*int64(b.size), time.Since(start))
	after := conn.Stats()
	r.Events = float64(events) / r.Seconds
	r.Resent = after.PacketsResent - before.PacketsResent
	r.Sent = after.PacketsSent - before.PacketsSent
	return r, err
}

// whileEchoing returns a context that ends when no event has come for --timeout.
func (b *bencher) whileEchoing(ctx context.Context, conn *wiresocket.Conn) (_ context.Context, stop func()) {
	ctx, cancel := context.WithCancelCause(ctx)
	var watcher sync.WaitGroup
	watcher.Go(func() {
		for last, tick := uint64(0), time.Tick(b.timeout); ; {
			select {
			case <-ctx.Done():
				return
			case <-tick:
			}
			now := conn.Stats().EventsReceived
			if now == last {
				cancel(fmt.Errorf("connected, but no echo for %v; is the server an echo?", b.timeout))
			}
			last = now
		}
	})
	return ctx, func() {
		cancel(nil)
		watcher.Wait()
	}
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
	ctx, cancel := context.WithCancelCause(ctx)
	var sender sync.WaitGroup
	defer sender.Wait()
	defer cancel(nil)
	var over atomic.Bool
	defer time.AfterFunc(b.duration, func() { over.Store(true) }).Stop()
	sender.Go(func() {
		err := e.send(ctx)
		for err == nil && !over.Load() {
			err = e.send(ctx)
		}
		if err == nil {
			err = e.ch.Send(ctx, wiresocket.Event{Type: lastEvent})
		}
		if err != nil {
			cancel(err)
		}
	})
	for {
		more, err := e.expect(ctx)
		if err != nil {
			return e.received, cmp.Or(context.Cause(ctx), err)
		}
		if !more {
			break
		}
	}
	cancel(nil)
	sender.Wait()
	if e.received != e.sent {
		return e.received, fmt.Errorf("only %d of %d events came back", e.received, e.sent)
	}
	return e.received, nil
}

// lastEvent is the type of the empty event that ends a stream.
const lastEvent = 1

// echoes sends numbered events on a reliable channel, and checks what comes back.
// One goroutine may call send while another calls expect.
type echoes struct {
	ch             *wiresocket.Channel
	out, in        []byte
	sent, received uint64
}

func newEchoes(conn *wiresocket.Conn, id uint8, size int) *echoes {
	ch := conn.Channel(id)
	ch.SetReliable(wiresocket.ReliableCfg{})
	return &echoes{ch: ch, out: make([]byte, size), in: make([]byte, size)}
}

func (e *echoes) send(ctx context.Context) error {
	binary.LittleEndian.PutUint64(e.out, e.sent)
	e.sent++
	return e.ch.Send(ctx, wiresocket.Event{Payload: e.out})
}

func (e *echoes) expect(ctx context.Context) (more bool, err error) {
	got, err := e.ch.RecvInto(ctx, e.in)
	if err != nil || got.Type == lastEvent {
		return false, err
	}
	if len(got.Payload) != len(e.in) || binary.LittleEndian.Uint64(got.Payload) != e.received {
		return false, e.mismatch()
	}
	if !bytes.Equal(got.Payload[numberSize:], e.out[numberSize:]) { // send writes only the number
		return false, e.mismatch()
	}
	e.received++
	return true, nil
}

func (e *echoes) mismatch() error {
	return fmt.Errorf("event %d came back changed or out of turn", e.received)
}
