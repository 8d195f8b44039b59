package main

import (
	"context"
	"errors"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/wiresocket-go/stack/cmd/wiresocket/internal/disk"
	"github.com/wiresocket-go/stack/cmd/wiresocket/internal/files"
)

const (
	stdinName = "standard input"

	// signalDelay is how long after a pipe's producer this process may get the same signal.
	signalDelay = 250 * time.Millisecond
)

// An input is what a transfer reads. It is a stream, such as a pipe, unless file or
// generated is set.
type input struct {
	io.ReadCloser
	name      string
	size      int64             // zero if unknown
	file      *disk.WatchedFile // set for a regular file whose size and times are real
	generated bool              // the data comes from this process, so its end is certain

	// source is set if the input has names. If it is a folder or several files, there is no ReadCloser.
	source   *files.Source
	unlisted error // why a regular file cannot be sent by name; it still suits "receive -o"
	skipped  int   // links, devices and the like, which source leaves out
}

func (in input) Close() error {
	if in.ReadCloser == nil {
		return nil
	}
	return in.ReadCloser.Close()
}

// namesStdin reports whether an optional FILE argument is absent or "-".
func namesStdin(args []string) bool { return len(args) == 0 || args[0] == "-" }

func openInput(cmd *cobra.Command, args []string) (input, error) {
	if namesStdin(args) {
		in := input{ReadCloser: io.NopCloser(cmd.InOrStdin()), name: stdinName}
		if f, ok := cmd.InOrStdin().(*os.File); ok {
			return in.watch(cmd.Context(), f, pathOf(f))
		}
		return in, nil
	}
	path := args[0]
	f, err := interruptibly(cmd.Context(), func() (*os.File, error) { return os.Open(path) })
	if err != nil {
		return input{}, fileError("read", path, err)
	}
	in, err := input{ReadCloser: f, name: path}.watch(cmd.Context(), f, path)
	if err != nil {
		_ = f.Close() // never read
	}
	return in, err
}

// watch returns in, set up to notice changes to f if that is a regular file.
func (in input) watch(ctx context.Context, f *os.File, path string) (input, error) {
	info, err := f.Stat()
	switch {
	case err != nil:
		return in, fileError("read", in.name, err)
	case info.IsDir():
		return in, fileError("read", in.name, errors.New("it is a folder"))
	case !info.Mode().IsRegular() || isVirtual(f, info):
		return in, nil
	}
	in.file, err = disk.Watch(f, info, path)
	if err != nil {
		return in, fileError("read", in.name, err)
	}
	in.size = in.file.Size()
	return in, sleep(ctx, in.file.Delay())
}

// Read fails as soon as a regular file has changed, and then discards what it has just read.
func (in input) Read(p []byte) (int, error) {
	n, err := in.ReadCloser.Read(p)
	if in.file != nil {
		if err := in.file.CheckUnchanged(); err != nil {
			return 0, err
		}
	}
	return n, err
}

// awaitSignal fails if ctx ends within signalDelay. A signal to a whole pipeline may
// kill the producer first, and the pipe then ends just as it does after the last byte.
// The wait has several steps, so that a pause of this process cannot use all of it.
func awaitSignal(ctx context.Context) error {
	const steps = 5
	for range steps {
		if err := sleep(ctx, signalDelay/steps); err != nil {
			return err
		}
	}
	return nil
}

// sleep returns nil if ctx has not ended after d.
func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return context.Cause(ctx)
}
