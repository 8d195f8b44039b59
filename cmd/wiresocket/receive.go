package main

import (
	"bytes"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"

	"github.com/wiresocket-go/stack/wiresocket"
)

func receiveCommand() *cobra.Command {
	var o options
	var path nonEmpty
	cmd := &cobra.Command{
		Use:   "receive --listen ADDR -o FILE",
		Short: "Take one file from a sender",
		Long: `Print this server's URL, wait for a "wiresocket send", and store what it sends.
FILE appears, or is replaced, only when it is whole, and is synced to disk before
the sender is told. With -o - the data goes to standard output, and the URL and
the result to standard error.`,
		Example: `  wiresocket receive --listen :9000 -o image.iso
  wiresocket receive --listen :9000 --allow allowed.txt -o - | tar x`,
		Args: arguments(0, 0),
		RunE: action(func(cmd *cobra.Command, _ []string) error { return runReceive(cmd, &o, string(path)) }),
	}
	cmd.Flags().VarP(&path, "output", "o", "store the data in `FILE`, or - for standard output (required)")
	o.addServerFlags(cmd)
	o.addLinkFlags(cmd, defaultTimeout)
	o.addJSONFlag(cmd)
	return cmd
}

func runReceive(cmd *cobra.Command, o *options, path string) error {
	if path == "" {
		return usagef("-o is required: name a file, or - for standard output")
	}
	cfg, err := o.transferConfig(cmd.Context())
	if err != nil {
		return err
	}
	ln, err := o.listen(cmd, cfg)
	if err != nil {
		return err
	}
	defer ln.Close() //nolint:errcheck // nothing is left to lose

	var out output
	results := cmd.OutOrStdout()
	if path == "-" || sameFile(results, path) {
		out, results, path = stream{results}, cmd.ErrOrStderr(), "standard output"
	} else if out, err = openOutput(path); err != nil {
		return fileError("write", path, err)
	}
	defer out.discard()
	if err := printLine(results, ln.URL()); err != nil {
		return err
	}

	var p progress
	stop := p.show(cmd.ErrOrStderr())
	r := receiver{out: out, name: path, timeout: o.timeout, progress: &p}
	s, err := r.serve(cmd.Context(), ln)
	stop()
	if err != nil {
		return err
	}
	err = o.report(results, s, "received "+s.String())
	if isClosedPipe(err) { // a script may well have read no more than the URL
		return nil
	}
	return afterStoring(err)
}

// A receiver takes one transfer.
type receiver struct {
	out      output
	name     string
	timeout  time.Duration
	progress *progress
}

// serve takes the first client that makes an offer and turns away all others, so
// that one which merely connects keeps nobody out.
func (r *receiver) serve(ctx context.Context, ln *wiresocket.Listener) (s summary, err error) {
	accepting, stop := context.WithCancel(ctx)
	defer stop()
	var clients sync.WaitGroup
	var taken atomic.Bool
	for {
		conn, refused := ln.Accept(accepting)
		if refused != nil {
			clients.Wait()
			if !taken.Load() {
				return s, refused
			}
			return s, err
		}
		clients.Go(func() {
			t := newTransfer(conn, "sender", r.progress)
			e, silent := recvWithin(accepting, conn, r.timeout)
			switch size, offered := parseOffer(e.Payload); {
			case silent != nil:
				conn.Abort(wiresocket.Reason{Code: failureCode, Text: "no transfer was offered"})
			case e.Channel != controlChannel || e.Type != eventOffer || !offered:
				t.fail(errors.New(`this server takes only a file from "wiresocket send"`))
			case taken.Swap(true):
				t.fail(errors.New("it is busy with another sender"))
			default:
				t.total.Store(size)
				s, err = r.receive(ctx, t)
				stop()
			}
		})
	}
}

// receive is the receiver's side of a transfer. It closes the connection.
func (r *receiver) receive(ctx context.Context, t *transfer) (summary, error) {
	began := time.Now()
	err := t.explain(t.control.Send(ctx, wiresocket.Event{Type: eventReady}))
	if err == nil {
		err = r.collect(ctx, t)
	}
	if err == nil {
		err = fileError("write", r.name, r.out.commit())
	}
	if err != nil {
		t.fail(err)
		return summary{}, err
	}
	s := summarize(t.conn, t.moved.Load(), time.Since(began))
	// The data is stored whatever comes of this, but the sender fails without it.
	_ = t.control.TrySend(wiresocket.Event{Type: eventStored})
	// An interruption comes too late now, and must not keep the news from the sender.
	brief, stop := t.lastWord()
	defer stop()
	_ = t.control.Flush(brief)
	ctx, cancel := context.WithTimeout(ctx, r.timeout)
	defer cancel()
	_ = t.conn.Shutdown(ctx, wiresocket.Reason{})
	return s, nil
}

// collect listens for the sender's failure while another goroutine drains, for
// that one may be stuck in a write that nothing can interrupt.
func (r *receiver) collect(ctx context.Context, t *transfer) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	drained := errors.New("drained")
	go func() {
		if err := r.drain(ctx, t); err == nil {
			cancel(drained)
		} else if t.conn.Err() == nil { // otherwise the control channel tells best why
			cancel(err)
		}
	}()
	e, err := t.control.Recv(ctx)
	switch {
	case err == nil:
		return t.unexpected(e)
	case !errors.Is(err, context.Canceled):
		return t.explain(err)
	case errors.Is(context.Cause(ctx), drained):
		return nil
	}
	return context.Cause(ctx)
}

// drain gathers the events that are waiting into one write, and holds none back.
func (r *receiver) drain(ctx context.Context, t *transfer) error {
	block := make([]byte, 0, blockSize)
	for {
		e, err := t.data.TryRecv(block[len(block):])
		if errors.Is(err, wiresocket.ErrWouldBlock) {
			if len(block) > 0 {
				if block, err = r.flush(t, block); err != nil {
					return err
				}
			}
			e, err = t.data.RecvInto(ctx, block)
		}
		switch {
		case err != nil:
			return t.explain(err)
		case e.Type == eventEnd:
			return r.finish(t, block, e.Payload)
		case e.Type != eventData:
			return t.unexpected(e)
		}
		// The payload is in place already, as the block always has room for MaxEventSize.
		if block = block[:len(block)+len(e.Payload)]; cap(block)-len(block) < maxChunk {
			if block, err = r.flush(t, block); err != nil {
				return err
			}
		}
	}
}

// finish writes the last block, compares the sender's tally and syncs. A sync can take
// long, so it runs here, where an interruption need not wait for it.
func (r *receiver) finish(t *transfer, block, tally []byte) error {
	if _, err := r.flush(t, block); err != nil {
		return err
	}
	if !bytes.Equal(tally, t.tally()) {
		return errors.New("the data differs in size or checksum from what was sent")
	}
	return fileError("write", r.name, r.out.sync())
}

// flush writes even an empty block: that opens a FIFO here, where waiting is harmless.
func (r *receiver) flush(t *transfer, block []byte) ([]byte, error) {
	t.count(block)
	_, err := r.out.Write(block)
	return block[:0], fileError("write", r.name, err)
}
