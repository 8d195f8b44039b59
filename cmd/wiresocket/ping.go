package main

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/wiresocket-go/stack/wiresocket"
)

// pingChannel is a channel that an echo server answers unreliably, so a lost ping shows as
// loss and not as delay.
const pingChannel = 0

func pingCommand() *cobra.Command {
	var p pinger
	cmd := &cobra.Command{
		Use:   "ping URL",
		Short: "Measure round trips to an echo server",
		Long: `Send unreliable events to an echo server, and print the profile in use and the
round-trip times. It fails if none comes back, or none for --timeout.`,
		Example: `  wiresocket ping wiresocket://KEY@host:9000
  wiresocket ping wiresocket://KEY@host:9000 --count 100 --interval 10ms --json`,
		Args: arguments(1, 1),
		RunE: action(func(cmd *cobra.Command, args []string) error { return p.run(cmd, args[0]) }),
	}
	cmd.Flags().IntVarP(&p.count, "count", "c", 4, "send `N` pings")
	cmd.Flags().DurationVarP(&p.interval, "interval", "i", 200*time.Millisecond, "wait `DURATION` between pings")
	p.addKeyFlag(cmd)
	p.addLinkFlags(cmd, defaultTimeout)
	p.addJSONFlag(cmd)
	return cmd
}

type pinger struct {
	options
	count    int
	interval time.Duration
}

type pingResult struct {
	link
	Sent     int       `json:"sent"`
	Received int       `json:"received"`
	Min      float64   `json:"min_ms"`
	Median   float64   `json:"median_ms"`
	Max      float64   `json:"max_ms"`
	RTTs     []float64 `json:"rtts_ms"`
}

func (p *pinger) run(cmd *cobra.Command, url string) error {
	if p.count < 1 {
		return usagef("--count is %d, and must be at least 1", p.count)
	}
	if p.interval <= 0 {
		return usagef("--interval is %v, and must be positive", p.interval)
	}
	if err := checkURL(url); err != nil {
		return err
	}
	ctx := cmd.Context()
	cfg, err := p.dialConfig(cmd)
	if err != nil {
		return err
	}
	cfg.SessionTimeout = max(p.timeout, echoTimeout) // a v1 server may be silent between pings
	conn, err := wiresocket.Dial(ctx, url, cfg)
	if err != nil {
		return err
	}
	defer conn.Abort(wiresocket.Reason{})

	say := func(format string, args ...any) error {
		if p.json {
			return nil
		}
		return printLine(cmd.OutOrStdout(), fmt.Sprintf(format, args...))
	}
	r := pingResult{link: linkOf(conn)}
	if err := say("connected to %s: %s", conn.RemoteAddr(), r.link); err != nil {
		return err
	}
	r.Sent, err = p.exchange(ctx, conn.Channel(pingChannel), func(number uint64, rtt time.Duration) error {
		ms := float64(rtt) / float64(time.Millisecond)
		r.RTTs = append(r.RTTs, ms)
		return say("reply %d: %.3f ms", number, ms)
	})
	r.Received = len(r.RTTs)
	if err != nil && (ctx.Err() == nil || r.Received == 0) {
		return err
	}
	sorted := slices.Sorted(slices.Values(r.RTTs))
	r.Min = sorted[0]
	r.Median = (sorted[(r.Received-1)/2] + sorted[r.Received/2]) / 2
	r.Max = sorted[r.Received-1]
	return p.report(cmd.OutOrStdout(), r, fmt.Sprintf("%d sent, %d received; min %.3f ms, median %.3f ms, max %.3f ms",
		r.Sent, r.Received, r.Min, r.Median, r.Max))
}

// exchange sends the pings and calls reply for each echo. It returns nil only if at least
// one came back.
func (p *pinger) exchange(ctx context.Context, ch *wiresocket.Channel, reply func(uint64, time.Duration) error) (sent int, err error) {
	var (
		pending      = map[uint64]time.Time{}
		next         = time.Now() // when to send the next ping or, after the last, to stop waiting
		waitingSince time.Time    // when the first ping since the last reply was sent
		answered     bool
		replyWait    = time.Second
	)
	for sent < p.count || len(pending) > 0 {
		now := time.Now()
		if !waitingSince.IsZero() && now.Sub(waitingSince) >= p.timeout {
			return sent, fmt.Errorf("connected, but no reply for %v; is the server an echo?", p.timeout)
		}
		if !now.Before(next) {
			switch {
			case sent < p.count:
				sent++
				pending[uint64(sent)] = now
				next = now.Add(p.interval)
				if sent == p.count {
					next = now.Add(replyWait)
				}
				if waitingSince.IsZero() {
					waitingSince = now
				}
				if err := ch.Send(ctx, wiresocket.Event{Payload: binary.LittleEndian.AppendUint64(nil, uint64(sent))}); err != nil {
					return sent, err
				}
			case answered:
				return sent, nil
			default:
				next = now.Add(replyWait)
			}
		}
		wait := time.Until(next)
		if !waitingSince.IsZero() {
			wait = min(wait, p.timeout-time.Since(waitingSince))
		}
		e, err := ch.TryRecv(nil) // read a waiting reply even if the next ping is due
		if errors.Is(err, wiresocket.ErrWouldBlock) {
			e, err = recvWithin(ctx, ch, wait)
		}
		if err != nil && !errors.Is(err, context.DeadlineExceeded) {
			return sent, err
		}
		if len(e.Payload) != 8 {
			continue
		}
		number := binary.LittleEndian.Uint64(e.Payload)
		if left, ok := pending[number]; ok {
			delete(pending, number)
			rtt := time.Since(left)
			answered = true
			waitingSince = time.Time{}
			replyWait = max(replyWait, 3*rtt)
			if sent == p.count {
				next = time.Now().Add(replyWait)
			}
			if err := reply(number, rtt); err != nil {
				return sent, err
			}
		}
	}
	return sent, nil
}

type eventSource interface {
	Recv(context.Context) (wiresocket.Event, error)
}

func recvWithin(ctx context.Context, from eventSource, d time.Duration) (wiresocket.Event, error) {
	ctx, cancel := context.WithTimeout(ctx, d)
	defer cancel()
	return from.Recv(ctx)
}
