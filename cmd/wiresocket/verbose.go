package main

import (
	"context"
	"log/slog"

	"github.com/spf13/cobra"
)

func (o *options) addVerboseFlag(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&o.verbose, "verbose", false, "log connections, refusals, rekeys, moves and ends to standard error")
}

// logger returns what the library logs to: all with --verbose, else arrivals and refusals
// if o.logsClients is set, and else nothing.
func (o *options) logger() *slog.Logger {
	if !o.verbose && !o.logsClients {
		return nil
	}
	level := slog.LevelInfo
	if o.verbose {
		level = slog.LevelDebug
	}
	// This handler quotes what is not printable, so a peer's text cannot control a terminal.
	text := slog.NewTextHandler(&o.log, &slog.HandlerOptions{Level: level})
	return slog.New(&recordFilter{Handler: text, log: &o.log, verbose: o.verbose})
}

// A recordFilter picks the library's records by their messages, which docs/monitoring.md lists.
type recordFilter struct {
	slog.Handler
	log     *commandLog
	verbose bool
}

// Handle runs on a goroutine of the library, some time after the event. So with --verbose,
// the command's exit awaits the end of each connection whose opening was logged.
func (f *recordFilter) Handle(ctx context.Context, r slog.Record) error {
	switch r.Message {
	case "connection opened":
		if f.verbose {
			f.log.await(1)
		}
	case "connection closed", "connection interrupted", "connection resumed":
		if !f.verbose && !countsSuppressed(&r) {
			return nil
		}
		if r.Message == "connection closed" {
			defer f.log.await(-1)
		}
	}
	return f.Handler.Handle(ctx, r)
}

// countsSuppressed reports whether r tells of records that the library's rate limit has left out.
func countsSuppressed(r *slog.Record) (found bool) {
	r.Attrs(func(a slog.Attr) bool {
		found = a.Key == "suppressed"
		return !found
	})
	return found
}
