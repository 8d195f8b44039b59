package main

import (
	"errors"
	"fmt"
	"runtime"
	"strings"
	"syscall"
	"unicode"

	"github.com/spf13/cobra"

	"github.com/wiresocket-go/stack/cmd/wiresocket/internal/disk"
	"github.com/wiresocket-go/stack/wiresocket"
)

var errInterrupted = errors.New("interrupted")

// errSilent is a failure that shows only in the exit status.
var errSilent = errors.New("failed")

// A failure is an error of a command that was called properly.
type failure struct{ error }

func (f failure) Unwrap() error { return f.error }

// A usageError is a fault of the command line that shows only once a command runs.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// flagNames replaces the names of config fields with the flags that set them.
var flagNames = strings.NewReplacer(
	"MaxPacketSize", "--max-packet-size", "SendRateLimitBPS", "--rate", "RekeyAfterTime", "--rekey-after",
	"DialTimeout", "--timeout", "SessionTimeout", "--timeout", "KeepaliveInterval", "--timeout",
	"V1Only", "--v1", "AES", "--aes", "MaxStreams", "--max-streams", "ResumePeriod", "--max-outage",
	"PresharedKey", "--psk", "PostQuantum", "--post-quantum", "Cipher", "--cipher")

// requirementFlags names the flags behind a requirement that the two ends do not share.
var requirementFlags = strings.NewReplacer(
	"which the config leaves off", "so add --post-quantum",
	"which this client requires", "which --post-quantum requires",
	"the only cipher that this client takes", "which --cipher aes requires",
	"which this client does not offer", "so use --cipher aes",
	": "+errors.ErrUnsupported.Error(), "")

// action sorts a command's errors into bad usage and failures.
func action(do func(cmd *cobra.Command, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		if w, ok := cmd.OutOrStdout().(*checkedWriter); ok {
			cmd.SetOut(w.Writer) // our commands check their own writes, and need the underlying *os.File
		}
		err := do(cmd, args)
		var config *wiresocket.ConfigError
		switch {
		case err == nil, errors.As(err, new(usageError)):
			return err
		case errors.As(err, &config):
			return errors.New(flagNames.Replace(config.Field + " " + config.Problem))
		}
		return failure{err}
	}
}

// describe returns err as one line that is safe on a terminal.
func describe(err error) string {
	text := err.Error()
	if errors.Is(err, wiresocket.ErrPacketSize) {
		text = strings.ReplaceAll(text, "MaxPacketSize", "--max-packet-size")
	}
	switch {
	case errors.Is(err, errors.ErrUnsupported):
		text = requirementFlags.Replace(text)
	case errors.Is(err, wiresocket.ErrOverloaded):
		text += "; try again later"
	}
	return printable(text)
}

// hideKeys takes out of text each key that stands in args. Many errors quote an
// argument, and that may be a private key in the wrong place.
func hideKeys(text string, args []string) string {
	for _, arg := range args {
		for word := range strings.FieldsFuncSeq(arg, func(r rune) bool { return strings.ContainsRune("=@: \r\n", r) }) {
			isPath := strings.Contains(word, "/") && !strings.Contains(arg, word+"=") // a base64 key may contain slashes too, but ends in "="
			if _, err := wiresocket.ParsePrivateKey(word); err == nil && !isPath {
				text = strings.ReplaceAll(text, word, "<a key>")
			}
		}
	}
	return text
}

func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsGraphic(r) {
			return unicode.ReplacementChar
		}
		return r
	}, strings.Join(strings.Fields(text), " "))
}

// fileError names a file as the user did, where the system would name a temporary one.
func fileError(verb, name string, err error) error { return disk.Error(verb, name, err) }

// afterStoring wraps an error that occurred after the transfer had succeeded.
func afterStoring(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("the data is stored, but %w", err)
}

// isClosedPipe reports whether a write failed because the reader has gone.
func isClosedPipe(err error) bool {
	const brokenPipe, noData = syscall.Errno(109), syscall.Errno(232) // Windows has these for EPIPE
	if runtime.GOOS == "windows" && (errors.Is(err, brokenPipe) || errors.Is(err, noData)) {
		return true
	}
	return errors.Is(err, syscall.EPIPE)
}
