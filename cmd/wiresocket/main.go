// Wiresocket makes keys, serves and pings an echo, moves files, tunnels TCP, and
// checks the stack against byte vectors. Run "wiresocket --help" for the commands.
//
// Results go to standard output and diagnostics to standard error. The exit status
// is 0 when done, 1 after a failure and 2 for bad usage.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"
	"time"

	"github.com/spf13/cobra"
)

func main() {
	signal.Ignore(syscall.SIGPIPE) // a closed pipe then gives an error, which we report to the peer
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	if !hangupsIgnored {
		signal.Notify(fatalHangups, syscall.SIGHUP)
	}
	ctx, cancel := context.WithCancelCause(context.Background())
	go func() {
		select {
		case <-signals:
		case <-fatalHangups:
		}
		cancel(errInterrupted)
		signal.Stop(signals) // a second signal kills the process
		signal.Stop(fatalHangups)
		time.Sleep(exitTimeout)
		exitInterrupted()
	}()
	os.Exit(run(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

// exitTimeout is how long a command may take to end after a signal. It is longer than the
// timeout of any transfer's closeContext.
const exitTimeout = 3 * time.Second

// exitInterrupted ends a command that is stuck in a system call, such as a write to a
// pipe that nobody reads. Standard error may be that pipe.
func exitInterrupted() {
	time.AfterFunc(100*time.Millisecond, func() { os.Exit(1) })
	fmt.Fprintln(os.Stderr, "wiresocket:", errInterrupted)
	os.Exit(1)
}

// run is the whole command, and returns its exit status.
func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root := rootCommand()
	root.SetArgs(append([]string{}, args...)) // with a nil slice, cobra would read os.Args
	root.SetIn(stdin)
	out := &checkedWriter{Writer: stdout}
	root.SetOut(out)
	root.SetErr(stderr)

	cmd, err := root.ExecuteContextC(ctx)
	if err == nil && out.err != nil {
		err = failure{fileError("write", "the output", out.err)}
	}
	if err == nil {
		return 0
	}
	// Whatever cobra refuses by itself is bad usage.
	var failed failure
	if !errors.As(err, &failed) {
		fmt.Fprintf(stderr, "%s: %s (see --help)\n", cmd.CommandPath(), hideKeys(describe(err), args))
		return 2
	}
	if errors.Is(err, errSilent) {
		return 1
	}
	if errors.Is(err, context.Canceled) && ctx.Err() != nil {
		err = errInterrupted
	}
	fmt.Fprintf(stderr, "%s: %s\n", cmd.CommandPath(), hideKeys(describe(err), args))
	return 1
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "wiresocket",
		Short: "Encrypted events and files over UDP",
		Long: `Wiresocket carries encrypted events and files over UDP.

A server prints its URL, wiresocket://KEY@HOST:PORT, which is all that a client needs.
The exit status is 0 when done, 1 after a failure and 2 for bad usage.`,
		Example: `  wiresocket demo
  wiresocket receive --listen :9000 -o copy.iso
  wiresocket send wiresocket://KEY@host:9000 image.iso`,
		Version:       version(),
		SilenceErrors: true,
		SilenceUsage:  true,
		RunE: func(*cobra.Command, []string) error {
			return errors.New("name a command, such as demo, send or receive")
		},
	}
	root.AddCommand(keygenCommand(), pubkeyCommand(), echoCommand(), pingCommand(),
		sendCommand(), receiveCommand(), serveCommand(), forwardCommand(),
		demoCommand(), benchCommand(), conformanceCommand(), decodeCommand())
	return root
}

// version is the module's, which "go install" records in the binary.
func version() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}

// arguments checks the number of arguments. Its error quotes none, since one may be a
// private key.
func arguments(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		switch {
		case len(args) < least:
			return fmt.Errorf("an argument is missing: want %q", cmd.Use)
		case len(args) > most:
			return fmt.Errorf("too many arguments: want %q", cmd.Use)
		}
		return nil
	}
}

// interruptibly runs a call that no context can end, such as a read of a terminal
// or the opening of a FIFO. If ctx ends first, the call is left to the process's exit.
func interruptibly[T any](ctx context.Context, call func() (T, error)) (T, error) {
	type outcome struct {
		value T
		err   error
	}
	done := make(chan outcome, 1)
	go func() {
		value, err := call()
		done <- outcome{value, err}
	}()
	select {
	case o := <-done:
		return o.value, o.err
	case <-ctx.Done():
		var none T
		return none, context.Cause(ctx)
	}
}
