package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"

	"github.com/wiresocket-go/stack/cmd/wiresocket/internal/files"
	"github.com/wiresocket-go/stack/wiresocket"
)

func sendCommand() *cobra.Command {
	var o options
	cmd := &cobra.Command{
		Use:   "send URL [PATH...]",
		Short: "Send files and folders to a receiver",
		Long: `Send each PATH, or standard input, to the "wiresocket receive" that printed URL.
It succeeds only when the receiver has confirmed that it has stored all of it.
It fails if a file changes meanwhile, and the receiver then keeps its older file.

A folder or several files need "receive --dir". Symbolic links and devices in a
folder are reported and skipped. Run an interrupted transfer again to resume it.`,
		Example: `  wiresocket send wiresocket://KEY@host:9000 image.iso
  wiresocket send wiresocket://KEY@host:9000 photos notes.txt
  tar c photos | wiresocket send wiresocket://KEY@host:9000 --rate 80Mbit`,
		Args: arguments(1, math.MaxInt),
		RunE: action(func(cmd *cobra.Command, args []string) error {
			if err := checkURL(args[0]); err != nil {
				return err
			}
			cfg, err := o.transferConfig(cmd)
			if err != nil {
				return err
			}
			in, err := openPaths(cmd, args[1:])
			if err != nil {
				return err
			}
			defer in.Close() //nolint:errcheck // only read
			conn, err := wiresocket.Dial(cmd.Context(), args[0], cfg)
			if err != nil {
				return err
			}
			var p progress
			stop := p.show(cmd.ErrOrStderr())
			t := newTransfer(conn, "receiver", &p)
			s, err := t.send(cmd.Context(), in, o.timeout)
			stop()
			if err != nil {
				return err
			}
			result := transferResult{s, t.files}
			return afterStoring(o.report(cmd.OutOrStdout(), result, "sent "+result.String()))
		}),
	}
	o.addKeyFlag(cmd)
	o.addLinkFlags(cmd, defaultTimeout)
	o.addJSONFlag(cmd)
	return cmd
}

// send is the sender's side of a transfer. It closes the connection.
func (t *transfer) send(ctx context.Context, in input, timeout time.Duration) (summary, error) {
	began := time.Now()
	t.total.Store(in.size)
	t.named = in.source != nil || in.unlisted != nil
	err := t.offer(ctx, timeout)
	if err == nil {
		moving, stop := whileDataPasses(ctx, t.conn, timeout)
		err = t.deliver(moving, in)
		stop()
	}
	if err != nil {
		t.fail(err)
		return summary{}, err
	}
	s := summarize(t.conn, t.moved.Load(), time.Since(began))
	ctx, cancel := t.closeContext()
	defer cancel()
	_ = t.conn.Shutdown(ctx, wiresocket.Reason{}) // the receiver has confirmed everything
	return s, nil
}

func (t *transfer) offer(ctx context.Context, timeout time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	offer := fmt.Appendf(nil, "%s %d", transferProtocol, t.total.Load())
	if t.named {
		offer = append(offer, " "+files.Protocol...)
	}
	err := t.explain(t.control.Send(ctx, wiresocket.Event{Type: eventOffer, Payload: offer}))
	if err == nil {
		var answer []byte
		answer, err = t.expectPayload(ctx, eventReady)
		t.named = t.named && namesFiles(answer)
	}
	if errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf(`connected, but no answer to the offer for %v; is the server a "wiresocket receive"?`, timeout)
	}
	return err
}

// deliver waits for the receiver's confirmation while another goroutine sends the data,
// because that goroutine may block in a read that nothing can interrupt.
func (t *transfer) deliver(ctx context.Context, in input) error {
	send := t.sendData
	if t.named {
		send = t.sendFiles
	} else if in.ReadCloser == nil {
		return errNeedsDir
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	var sentAll atomic.Bool
	go func() {
		err := send(ctx, in)
		if err == nil {
			sentAll.Store(true)
			err = t.explain(t.data.Send(ctx, wiresocket.Event{Type: eventEnd, Payload: t.tally()}))
		}
		// When the connection has ended, the control channel gives the better error.
		if err != nil && t.conn.Err() == nil {
			cancel(err)
		}
	}()
	err := t.expect(ctx, eventStored)
	if errors.Is(err, context.Canceled) {
		return context.Cause(ctx)
	}
	if err == nil && !sentAll.Load() {
		return t.unexpected(wiresocket.Event{Type: eventStored})
	}
	return err
}

func (t *transfer) sendData(ctx context.Context, in input) error {
	chunk := maxChunk
	if linkOf(t.conn).Profile == wiresocket.ProfileV1 {
		const packets = 14 // one lost fragment costs its whole event
		chunk = min(chunk, packets*t.conn.MaxPacketPayload())
	}
	block := make([]byte, blockSize/chunk*chunk)
	for {
		n, err := in.Read(block)
		t.count(block[:n])
		for payload := range slices.Chunk(block[:n], chunk) {
			if err := t.data.Send(ctx, wiresocket.Event{Type: eventData, Payload: payload}); err != nil {
				return t.explain(err)
			}
		}
		if errors.Is(err, io.EOF) {
			return t.confirmEnd(ctx, in)
		} else if err != nil {
			return fileError("read", in.name, err)
		}
	}
}

// confirmEnd returns nil if the input has ended because it is complete. The receiver
// replaces its file only if this succeeds.
func (t *transfer) confirmEnd(ctx context.Context, in input) error {
	switch {
	case in.generated:
		return nil
	case in.file == nil:
		return awaitSignal(ctx)
	}
	// Checking after the flush makes the outcome independent of how far reading was ahead.
	if err := t.data.Flush(ctx); err != nil {
		return t.explain(err)
	}
	if err := in.file.CheckWhole(t.moved.Load(), t.checksum); err != nil {
		return fileError("read", in.name, err)
	}
	return context.Cause(ctx)
}
