package main

import (
	"bytes"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"

	"github.com/wiresocket-go/stack/cmd/wiresocket/internal/files"
	"github.com/wiresocket-go/stack/wiresocket"
)

func receiveCommand() *cobra.Command {
	var o options
	var to destination
	cmd := &cobra.Command{
		Use:   "receive --listen ADDR (-o FILE | --dir DIR)",
		Short: "Take one transfer from a sender",
		Long: `Print this server's URL, wait for a "wiresocket send", and store what it sends.
FILE appears, or is replaced, only when it is whole, and is synced to disk before
the sender is told. With -o - the data goes to standard output, and the URL and
the result to standard error.

With --dir, files and folders are stored in DIR under their own names. Identical
files are skipped, and an interrupted transfer goes on where it stopped.`,
		Example: `  wiresocket receive --listen :9000 -o image.iso
  wiresocket receive --listen :9000 --dir incoming
  wiresocket receive --listen :9000 --allow allowed.txt -o - | tar x`,
		Args: arguments(0, 0),
		RunE: action(func(cmd *cobra.Command, _ []string) error { return runReceive(cmd, &o, to) }),
	}
	cmd.Flags().VarP(&to.file, "output", "o", "store the data in `FILE`, or - for standard output")
	cmd.Flags().Var(&to.dir, "dir", "store files and folders under their names in `DIR`")
	cmd.Flags().BoolVar(&to.overwrite, "overwrite", false, "with --dir, replace files that differ from those sent")
	o.addServerFlags(cmd)
	o.addLinkFlags(cmd, defaultTimeout)
	o.addJSONFlag(cmd)
	return cmd
}

// A destination is the flags that say where a transfer is stored.
type destination struct {
	file, dir nonEmpty
	overwrite bool
}

func (d destination) check() error {
	switch {
	case d.file == "" && d.dir == "":
		return usagef("--dir or -o is required: name a folder, a file, or -o - for standard output")
	case d.file != "" && d.dir != "":
		return usagef("--dir and -o cannot be used together")
	case d.overwrite && d.dir == "":
		return usagef("--overwrite needs --dir; -o always replaces its file")
	}
	return nil
}

func runReceive(cmd *cobra.Command, o *options, to destination) error {
	if err := to.check(); err != nil {
		return err
	}
	o.logsClients = to.file != "-" && !sameFile(cmd.OutOrStdout(), string(to.file)) // or a script reads the result from standard error
	cfg, err := o.transferConfig(cmd)
	if err != nil {
		return err
	}
	ln, err := o.listen(cmd, cfg)
	if err != nil {
		return err
	}
	defer ln.Close() //nolint:errcheck // nothing is left to lose

	var p progress
	r := receiver{name: string(to.file), timeout: o.timeout, progress: &p}
	results := cmd.OutOrStdout()
	switch {
	case to.dir != "":
		r.dir, err = files.OpenDir(string(to.dir), to.overwrite)
		if err != nil {
			return err
		}
		defer r.dir.Close() //nolint:errcheck // it holds no data
	case r.name == "-" || sameFile(results, r.name):
		r.out = stream{results}
		r.name = "standard output"
		results = cmd.ErrOrStderr()
	default:
		r.out, err = openOutput(r.name)
		if err != nil {
			return fileError("write", r.name, err)
		}
		defer r.out.discard()
	}
	if err := printLine(results, ln.URL()); err != nil {
		return err
	}

	stop := p.show(cmd.ErrOrStderr())
	s, err := r.serve(cmd.Context(), ln)
	stop()
	if err != nil {
		return err
	}
	result := transferResult{s, r.files}
	err = o.report(results, result, "received "+result.String())
	if isClosedPipe(err) { // a script may well have read no more than the URL
		return nil
	}
	return afterStoring(err)
}

// A receiver takes one transfer, into either dir or out.
type receiver struct {
	dir      *files.Dir
	files    *filesSummary // what has been stored in dir
	out      output
	name     string
	timeout  time.Duration
	progress *progress
}

// serve accepts the first client that offers a transfer and refuses all others, so that a
// client which only connects does not block a real sender.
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
				t.named = namesFiles(e.Payload)
				s, err = r.receive(ctx, t)
				stop()
			}
		})
	}
}

// receive is the receiver's side of a transfer. It closes the connection.
func (r *receiver) receive(ctx context.Context, t *transfer) (summary, error) {
	began := time.Now()
	err := r.accept(ctx, t)
	if err == nil {
		moving, stop := whileDataPasses(ctx, t.conn, r.timeout)
		err = r.collect(moving, t)
		stop()
	}
	if err == nil && r.dir == nil {
		err = fileError("write", r.name, r.out.commit())
	}
	if err != nil {
		t.fail(err)
		return summary{}, err
	}
	r.files = t.files
	s := summarize(t.conn, t.moved.Load(), time.Since(began))
	// The data is stored even if this send fails, but the sender then reports a failure.
	_ = t.control.TrySend(wiresocket.Event{Type: eventStored})
	// The data is committed, so an interruption must not stop the confirmation.
	closing, stop := t.closeContext()
	defer stop()
	_ = t.control.Flush(closing)
	ctx, cancel := context.WithTimeout(ctx, r.timeout)
	defer cancel()
	_ = t.conn.Shutdown(ctx, wiresocket.Reason{})
	return s, nil
}

// accept answers the offer. The answer tells the sender which kind of receiver this is.
func (r *receiver) accept(ctx context.Context, t *transfer) error {
	ready := wiresocket.Event{Type: eventReady}
	if r.dir != nil {
		if !t.named {
			return errNeedsName
		}
		ready.Payload = []byte(files.Protocol)
	}
	return t.explain(t.control.Send(ctx, ready))
}

// collect waits for a failure from the sender while another goroutine writes the data,
// because that goroutine may block in a write that nothing can interrupt.
func (r *receiver) collect(ctx context.Context, t *transfer) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	drained := errors.New("drained")
	go func() {
		if err := r.drain(ctx, t); err == nil {
			cancel(drained)
		} else if t.conn.Err() == nil { // otherwise the control channel gives the better error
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

// drain writes the data events to the output. It joins those that are queued into one write,
// and writes what it has before it waits for more.
func (r *receiver) drain(ctx context.Context, t *transfer) error {
	if r.dir != nil {
		return t.receiveFiles(ctx, r.dir)
	}
	block := make([]byte, 0, blockSize)
	for {
		e, err := t.data.TryRecv(block[len(block):])
		if errors.Is(err, wiresocket.ErrWouldBlock) {
			if len(block) > 0 {
				block, err = r.flush(t, block)
				if err != nil {
					return err
				}
			}
			e, err = t.data.RecvInPlace(ctx, block)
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
		block = block[:len(block)+len(e.Payload)]
		if cap(block)-len(block) < maxChunk {
			block, err = r.flush(t, block)
			if err != nil {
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

// flush writes a block. It writes even an empty one, so that a FIFO is opened in this
// goroutine, which may block.
func (r *receiver) flush(t *transfer, block []byte) ([]byte, error) {
	t.count(block)
	_, err := r.out.Write(block)
	return block[:0], fileError("write", r.name, err)
}
