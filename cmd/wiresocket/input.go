package main

import (
	"errors"
	"io"
	"os"

	"github.com/spf13/cobra"
)

const stdinName = "standard input"

// An input is what a transfer reads.
type input struct {
	io.ReadCloser
	name string
	size int64 // zero if unknown
}

// namesStdin reports whether an optional FILE argument is absent or "-".
func namesStdin(args []string) bool { return len(args) == 0 || args[0] == "-" }

func openInput(cmd *cobra.Command, args []string) (input, error) {
	if namesStdin(args) {
		return input{io.NopCloser(cmd.InOrStdin()), stdinName, sizeOf(cmd.InOrStdin())}, nil
	}
	path := args[0]
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return input{}, fileError("read", path, errors.New("it is a folder"))
	}
	f, err := interruptibly(cmd.Context(), func() (*os.File, error) { return os.Open(path) })
	return input{f, path, sizeOf(f)}, fileError("read", path, err)
}

func sizeOf(r io.Reader) int64 {
	if f, ok := r.(*os.File); ok {
		if info, err := f.Stat(); err == nil && info.Mode().IsRegular() {
			return info.Size()
		}
	}
	return 0
}
