package main

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"sync"

	"github.com/spf13/cobra"

	"github.com/wiresocket-go/stack/wiresocket"
)

const (
	demoChannels = 4
	demoEvents   = 250 // on each channel
)

func demoCommand() *cobra.Command {
	d := demo{options: options{address: "127.0.0.1:0"}, size: 256 << 20}
	cmd := &cobra.Command{
		Use:   "demo [FILE]",
		Short: "Run a server and a client on loopback",
		Long: `Run a server and a client in this process, over UDP on loopback. They echo events
on several channels, then move FILE or generated data and verify it. Nothing is
written to disk. The last line tells which of the kernel's offloads were used.`,
		Example: `  wiresocket demo
  wiresocket demo image.iso --v1`,
		Args: arguments(0, 1),
		RunE: action(d.run),
	}
	cmd.Flags().Var(&d.size, "size", "without FILE, generate `BYTES` of data, such as 1GiB")
	d.addLinkFlags(cmd, defaultTimeout)
	d.addJSONFlag(cmd)
	return cmd
}

type demo struct {
	options
	size size
}

type demoResult struct {
	summary
	Events         int    `json:"events"`
	Channels       int    `json:"channels"`
	CRC32C         string `json:"crc32c"`
	GSO            bool   `json:"gso"`
	GRO            bool   `json:"gro"`
	TrainsSent     uint64 `json:"trains_sent"`
	TrainsReceived uint64 `json:"trains_received"`
}

func (d *demo) run(cmd *cobra.Command, args []string) error {
	cfg, err := d.transferConfig(cmd)
	if err != nil {
		return err
	}
	in := input{
		ReadCloser: io.NopCloser(io.LimitReader(rand.NewChaCha8([32]byte{}), int64(d.size))),
		name:       "generated data",
		size:       int64(d.size),
		generated:  true,
	}
	if len(args) > 0 {
		in, err = openInput(cmd, args)
		if err != nil {
			return err
		}
	}
	defer in.Close() //nolint:errcheck // only read

	if err := d.echoEvents(cmd, cfg); err != nil {
		return err
	}
	r, err := d.move(cmd, cfg, in)
	if err != nil {
		return err
	}
	r.Events = demoChannels * demoEvents
	r.Channels = demoChannels
	return d.report(cmd.OutOrStdout(), r, fmt.Sprintf(
		"events:   %d echoed on %d reliable channels, intact and in order\ntransfer: %s\nverified: size and CRC-32C %s of %s\noffloads: %s, %s",
		r.Events, r.Channels, r.summary, r.CRC32C, printable(in.name),
		offload("GSO", r.TrainsSent, "sent"), offload("GRO", r.TrainsReceived, "received")))
}

func offload(name string, trains uint64, verb string) string {
	if trains == 0 {
		return name + " not used"
	}
	return fmt.Sprintf("%s used (%d trains of packets %s)", name, trains, verb)
}

// connect starts a server and dials it.
func (d *demo) connect(cmd *cobra.Command, cfg wiresocket.DialConfig) (*wiresocket.Listener, *wiresocket.Conn, error) {
	ln, err := d.listen(cmd, cfg)
	if err != nil {
		return nil, nil, err
	}
	conn, err := wiresocket.Dial(cmd.Context(), ln.URL(), cfg)
	if err != nil {
		return nil, nil, errors.Join(err, ln.Close())
	}
	return ln, conn, nil
}

func (d *demo) echoEvents(cmd *cobra.Command, cfg wiresocket.DialConfig) error {
	ln, conn, err := d.connect(cmd, cfg)
	if err != nil {
		return err
	}
	defer ln.Close() //nolint:errcheck // nothing is left to lose
	defer conn.Abort(wiresocket.Reason{})
	var server, clients sync.WaitGroup
	defer server.Wait()
	ctx, cancel := context.WithCancel(cmd.Context())
	defer cancel()
	server.Go(func() { _ = serveEcho(ctx, ln) }) // the clients notice if it fails

	echoing, stop := whileEchoing(ctx, conn, d.timeout)
	defer stop()
	var errs [demoChannels]error
	for i := range errs {
		clients.Go(func() { errs[i] = checkEchoes(echoing, conn.Channel(uint8(firstReliableChannel+i))) })
	}
	clients.Wait()
	if err := cmp.Or(errs[:]...); err != nil {
		return cmp.Or(context.Cause(echoing), err)
	}
	return nil
}

func checkEchoes(ctx context.Context, ch *wiresocket.Channel) error {
	ch.SetReliable(wiresocket.ReliableCfg{})
	payload := func(i int) []byte { return fmt.Appendf(nil, "event %d of channel %d", i, ch.ID()) }
	for i := range demoEvents {
		if err := ch.Send(ctx, wiresocket.Event{Type: 1, Payload: payload(i)}); err != nil {
			return err
		}
	}
	for i := range demoEvents {
		e, err := ch.Recv(ctx)
		if err != nil {
			return err
		}
		if !bytes.Equal(e.Payload, payload(i)) {
			return fmt.Errorf("%q came back as %q", payload(i), e.Payload)
		}
	}
	return nil
}

// move runs a transfer from a sender to a receiver in this process. The receiver verifies
// the data.
func (d *demo) move(cmd *cobra.Command, cfg wiresocket.DialConfig, in input) (r demoResult, err error) {
	ln, conn, err := d.connect(cmd, cfg)
	if err != nil {
		return r, err
	}
	defer ln.Close() //nolint:errcheck // nothing is left to lose
	ctx, cancel := context.WithCancel(cmd.Context())
	defer cancel()
	var sent, received progress
	defer received.show(cmd.ErrOrStderr())()
	var server sync.WaitGroup
	server.Go(func() {
		r := receiver{out: stream{io.Discard}, timeout: d.timeout, progress: &received}
		_, _ = r.serve(ctx, ln) // it tells the sender of any failure
	})
	t := newTransfer(conn, "receiver", &sent)
	r.summary, err = t.send(ctx, in, d.timeout)
	cancel()
	server.Wait()
	if err != nil {
		return r, err
	}
	r.CRC32C = fmt.Sprintf("%08x", t.checksum)
	r.TrainsSent = conn.Stats().Socket.TrainsSent
	r.TrainsReceived = ln.Stats().Socket.TrainsReceived
	r.GSO = r.TrainsSent > 0
	r.GRO = r.TrainsReceived > 0
	return r, nil
}
