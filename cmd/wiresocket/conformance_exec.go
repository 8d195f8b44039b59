package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"runtime"
	"strings"
	"time"
	"unicode"

	"github.com/spf13/cobra"

	"github.com/wiresocket-go/stack/cmd/wiresocket/internal/disk"
	"github.com/wiresocket-go/stack/conformance"
)

const (
	adapterTimeout = 10 * time.Second
	// exitGrace is how long an adapter has to exit once one of its pipes is closed.
	exitGrace = 4 * time.Second
	// extraLineGrace is how long we listen after a process's first reply. An adapter that always
	// prints too much then fails the case at hand, and not the next one.
	extraLineGrace = 20 * time.Millisecond
)

// An execAdapter puts questions to a command, which it starts again after each fault.
type execAdapter struct {
	words   []string
	timeout time.Duration
	abort   context.CancelCauseFunc // ends the run
	notices io.Writer

	process *adapterProcess // nil until the next question needs one
	// starts is true once the command is known not to exit before it is asked.
	starts bool
}

func (o *conformanceOptions) newAdapter(cmd *cobra.Command, abort context.CancelCauseFunc) (*execAdapter, error) {
	words, err := splitCommand(string(o.exec), runtime.GOOS != "windows")
	if err != nil {
		return nil, usagef("--exec: %v", err)
	}
	if !cmd.Flags().Changed("timeout") {
		o.timeout = adapterTimeout
	}
	if o.timeout < minTimeout {
		return nil, usagef("--timeout is %v, and must be at least %v", o.timeout, minTimeout)
	}
	return &execAdapter{words: words, timeout: o.timeout, abort: abort, notices: cmd.ErrOrStderr()}, nil
}

// ask is a [conformance.Adapter].
func (a *execAdapter) ask(ctx context.Context, q conformance.Question) (json.RawMessage, error) {
	question, err := json.Marshal(q)
	if err != nil {
		return nil, err
	}
	began, fresh := time.Now(), a.process == nil
	if fresh {
		a.process, err = startAdapter(a.words)
		if err != nil {
			return nil, a.cannotStart(err)
		}
	}
	line, err := a.process.exchange(ctx, question, a.timeout)
	if err != nil {
		return nil, a.diagnose(ctx, err, time.Since(began))
	}
	output, err := q.ParseReply(line.text)
	if errors.Is(err, conformance.ErrBadReply) {
		return nil, a.stop(err)
	}
	a.starts = true
	if fresh || line.more {
		extra := a.process.expectSilence(ctx, extraLineGrace)
		if extra == nil && line.more {
			extra = errExtraLine
		}
		if extra != nil {
			return nil, a.stop(extra)
		}
	}
	return output, err
}

// diagnose stops a process that gave no reply. If the command has never worked, it also finds
// out whether asking again is of any use.
func (a *execAdapter) diagnose(ctx context.Context, fault error, took time.Duration) error {
	err := a.stop(fault)
	switch {
	case a.starts || ctx.Err() != nil:
	case errors.Is(fault, errExited) && a.exitsUnasked(ctx, took):
		return a.cannotStart(err)
	case errors.Is(fault, errNoReply) && a.timeout >= adapterTimeout:
		fmt.Fprintf(a.notices, "warning: the adapter's first question got %v; the run goes on\n", fault)
	}
	a.starts = true
	return err
}

// exitsUnasked tells a command that cannot start, such as an interpreter without its script,
// from one that crashes on a question. took is how long it lived the last time.
func (a *execAdapter) exitsUnasked(ctx context.Context, took time.Duration) bool {
	p, err := startAdapter(a.words)
	if err != nil {
		return true
	}
	defer p.stop()
	select {
	case <-p.exited:
		return true
	case <-time.After(2*took + exitGrace/2):
	case <-ctx.Done():
	}
	return false
}

func (a *execAdapter) cannotStart(why error) error {
	err := fmt.Errorf("cannot start %s: %w", a.words[0], disk.WithoutPath(why))
	a.abort(err)
	return err
}

// stop ends the process, and adds the end of its standard error to fault, if there is one.
func (a *execAdapter) stop(fault error) error {
	p := a.process
	a.process = nil
	p.stop()
	if tail := printable(string(p.stderr)); fault != nil && tail != "" {
		return fmt.Errorf("%w; its stderr ends: %s", fault, tail)
	}
	return fault
}

// finish lets the adapter exit at the end of its input, and then ends what is left of it.
func (a *execAdapter) finish(ctx context.Context) error {
	if a.process == nil {
		return nil
	}
	_ = a.process.stdin.Close() // every question was written
	return a.stop(a.process.expectSilence(ctx, exitGrace))
}

// splitCommand splits a command line at spaces, as a shell does, but expands nothing. Single
// and double quotes group. With escapes, a backslash outside quotes takes the next character
// as it is, and so does one before a double quote or a backslash inside double quotes.
func splitCommand(line string, escapes bool) ([]string, error) {
	var words []string
	var word strings.Builder
	var quote byte
	inWord := false
	for i := 0; i < len(line); i++ {
		c := line[i]
		escaping := escapes && c == '\\' && i+1 < len(line)
		switch {
		case escaping && (quote == 0 || quote == '"' && strings.IndexByte(`"\`, line[i+1]) >= 0):
			i++
			word.WriteByte(line[i])
		case quote != 0 && c == quote:
			quote = 0
		case quote == 0 && (c == '"' || c == '\''):
			quote = c
		case quote == 0 && c <= unicode.MaxASCII && unicode.IsSpace(rune(c)):
			if inWord {
				words = append(words, word.String())
			}
			word.Reset()
			inWord = false
			continue
		default:
			word.WriteByte(c)
		}
		inWord = true
	}
	if inWord {
		words = append(words, word.String())
	}
	switch {
	case quote != 0:
		return nil, errors.New("a quote is not closed")
	case len(words) == 0 || words[0] == "":
		return nil, errors.New("it names no program")
	}
	return words, nil
}
