package main

import (
	"context"
	"errors"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"
)

// hangupTimeout is how long --stdio goes on after SIGHUP. That is how ssh ends its
// ProxyCommand, when its last bytes may still be on their way.
const hangupTimeout = time.Second

// carryStdio returns nil once both directions have ended, and the server holds all input.
func (f *forwarder) carryStdio(cmd *cobra.Command) error {
	ctx, cancel := context.WithCancelCause(cmd.Context())
	defer cancel(nil)
	hungUp := make(chan struct{})
	if !hangupsIgnored {
		hangups, release := takeHangups()
		defer release()
		go func() {
			select {
			case <-hangups:
				close(hungUp)
				_ = sleep(ctx, hangupTimeout)
				cancel(errInterrupted)
			case <-ctx.Done():
			}
		}()
	}
	err := f.carry(ctx, stdioEnd{cmd.InOrStdin(), cmd.OutOrStdout()})
	select {
	case <-hungUp:
		if err != nil {
			return errSilent // a message would follow the prompt of ssh's shell
		}
	default:
	}
	return explainStreamError(err)
}

// A stdioEnd is standard input and output as a localEnd. The exit status stands for a reset.
type stdioEnd struct {
	in  io.Reader
	out io.Writer
}

func (s stdioEnd) Read(p []byte) (int, error) {
	n, err := s.in.Read(p)
	if errors.Is(err, io.EOF) {
		return n, err
	}
	return n, fileError("read", "standard input", err)
}

func (s stdioEnd) Write(p []byte) (int, error) {
	n, err := s.out.Write(p)
	return n, fileError("write", "standard output", err)
}

func (s stdioEnd) CloseWrite() error {
	if file, ok := s.out.(*os.File); ok {
		shutdownWrite(file)
	}
	if closer, ok := s.out.(io.Closer); ok {
		return fileError("write", "standard output", closer.Close())
	}
	return nil
}

func (stdioEnd) Close() error                     { return nil }
func (stdioEnd) reset()                           {}
func (stdioEnd) awaitReset() error                { return nil }
func (stdioEnd) drainTimeout(error) time.Duration { return 0 }
