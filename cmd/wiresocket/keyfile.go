package main

import (
	"fmt"
	"os"
	"runtime"
	"strings"

	"github.com/spf13/cobra"
)

// A fileList is a flag that may be repeated, and names one file each time.
type fileList []string

func (l *fileList) String() string { return strings.Join(*l, ", ") }
func (l *fileList) Type() string   { return "stringArray" }

func (l *fileList) Set(text string) error {
	if err := new(nonEmpty).Set(text); err != nil {
		return err
	}
	*l = append(*l, text)
	return nil
}

// readSecret reads the key file at path with read, and warns if others can read it too.
func readSecret[K any](cmd *cobra.Command, path string, read func(string) (K, error)) (K, error) {
	key, err := interruptibly(cmd.Context(), func() (K, error) { return read(path) })
	if err != nil {
		return key, err
	}
	if info, err := os.Stat(path); err == nil {
		warnIfExposed(cmd, path, info)
	}
	return key, nil
}

// warnIfExposed warns of a key file whose mode lets its group or everybody read it. The mode of
// a pipe or a device says nothing about the key, and on Windows no mode shows the access list.
func warnIfExposed(cmd *cobra.Command, name string, info os.FileInfo) {
	const readableByOthers = 0o044
	if runtime.GOOS == "windows" || !info.Mode().IsRegular() || info.Mode()&readableByOthers == 0 {
		return
	}
	fmt.Fprintf(cmd.ErrOrStderr(), "%s: warning: other users can read the key in %s (mode %04o); restrict it with chmod 600\n",
		cmd.CommandPath(), printable(name), info.Mode().Perm())
}
