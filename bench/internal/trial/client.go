package trial

import (
	"errors"
	"fmt"
	"io"
	"math"
	"net/netip"
	"strings"
	"sync"
	"time"

	"github.com/wiresocket-go/stack/bench/internal/host"
	"github.com/wiresocket-go/stack/bench/internal/peer"
	"github.com/wiresocket-go/stack/bench/internal/relay"
)

const (
	grace      = 3 * time.Minute  // the time allowed for a trial's setup and teardown
	stallLimit = 10 * time.Second // the longest time without a delivered message
)

type client struct {
	Spec
	transport     peer.Peer
	target        peer.Server
	server, relay *child
	result        Result
}

func runClient(s Spec, p peer.Peer, parent io.Reader) (_ Result, err error) {
	c := &client{Spec: s, transport: p, result: Result{}}
	c.server, err = startRole("server", s)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, c.server.stop()) }()
	if s.MTU > 0 {
		c.Local, err = host.MakeVeth(c.server.cmd.Process.Pid, s.MTU)
		if err != nil {
			return nil, err
		}
	}
	st, err := c.status("")
	if err != nil {
		return nil, err
	}
	c.target = st.Server
	limit := s.Warmup + s.Duration + grace
	if s.Link != "" {
		args := []string{"relay", "-control", "-to", st.Server.Addr.String(), "-for", limit.String()}
		c.relay, err = start(false, append(args, strings.Fields(s.Link)...)...)
		if err != nil {
			return nil, err
		}
		defer func() { err = errors.Join(err, c.relay.stop()) }()
		line, readErr := c.relay.out.ReadString('\n')
		c.target.Addr, err = netip.ParseAddrPort(strings.TrimSpace(line))
		if err != nil {
			return nil, errors.Join(readErr, err)
		}
	}
	done := make(chan error, 2)
	go func() { done <- works[s.Work](c) }()
	go func() {
		_, err := io.Copy(io.Discard, parent)
		done <- errors.Join(errors.New("the benchmark has ended"), err)
	}()
	select {
	case err = <-done:
	case <-time.After(limit):
		err = errors.New("timed out")
	}
	if err != nil {
		return nil, err
	}
	for metric, v := range c.result {
		if math.IsNaN(v) || math.IsInf(v, 0) {
			return nil, fmt.Errorf("nothing arrived in the time measured, so there is no %q", metric)
		}
	}
	return c.result, nil
}

func (c *client) dial() (peer.Conn, error) { return c.transport.Dial(c.Options, c.target) }

func (c *client) status(question string) (st status, err error) {
	err = c.server.ask(question, &st)
	return st, err
}

// A sample holds running totals, or their growth. Times are in seconds.
type sample struct {
	wall, client, server, others, messages, wire float64

	offered, dropped float64 // datagrams towards the server, and those that found the queue full
	flows            []int64 // the messages of each connection
}

func (c *client) sample() (sample, error) {
	var link relay.Report
	if c.relay != nil {
		if err := c.relay.ask("", &link); err != nil {
			return sample{}, err
		}
	}
	st, err := c.status("")
	if err != nil {
		return sample{}, err
	}
	own := host.CPU()
	busy, err := host.Busy()
	return sample{st.Now.Seconds(), own, st.CPU, busy - own - st.CPU - link.CPU,
		float64(st.Messages), float64(link.Up.WireBytes + link.Down.WireBytes),
		float64(link.Up.Packets), float64(link.Up.QueueFull), st.Flows}, err
}

// measure returns what all processes did while f ran.
func (c *client) measure(f func() error) (sample, error) {
	a, err := c.sample()
	if err != nil {
		return a, err
	}
	if err := f(); err != nil {
		return a, err
	}
	b, err := c.sample()
	d := sample{b.wall - a.wall, b.client - a.client, b.server - a.server, b.others - a.others, b.messages - a.messages, b.wire - a.wire,
		b.offered - a.offered, b.dropped - a.dropped, b.flows}
	for i := range min(len(a.flows), len(d.flows)) {
		d.flows[i] -= a.flows[i]
	}
	c.result[OtherCores] = max(0, d.others/d.wall)
	return d, err
}

func (c *client) wait() error {
	time.Sleep(c.Duration)
	return nil
}

// drain waits until the server has all that was sent, with no gap.
func (c *client) drain(sent int64) error {
	for last, moved := int64(0), time.Now(); ; time.Sleep(2 * time.Millisecond) {
		st, err := c.status("")
		switch {
		case err != nil:
			return err
		case st.Faults > 0:
			return fmt.Errorf("%d messages came out of sequence or damaged", st.Faults)
		case st.Messages == sent:
			return nil
		case st.Messages != last:
			last = st.Messages
			moved = time.Now()
		case time.Since(moved) > stallLimit:
			return fmt.Errorf("%d of %d messages arrived", st.Messages, sent)
		}
	}
}

// spawn starts f n times. Its result waits for them all, and returns one error if any failed.
func spawn(n int, f func(i int) error) (wait func() error) {
	var wg sync.WaitGroup
	var once sync.Once
	var first error
	for i := range n {
		wg.Go(func() {
			if err := f(i); err != nil {
				once.Do(func() { first = err })
			}
		})
	}
	return func() error {
		wg.Wait()
		return first
	}
}
