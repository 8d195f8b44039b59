package main

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"sync"
	"time"
)

const (
	maxReplySize = 16 << 20
	maxTailSize  = 600
)

var (
	errExited    = errors.New("the adapter exited without a reply")
	errNoReply   = errors.New("no reply")
	errExtraLine = errors.New("the adapter printed more than one line for a question")
)

// An adapterProcess is one start of an adapter's command.
type adapterProcess struct {
	cmd           *exec.Cmd
	stdin, stdout *os.File
	stderr        tail // safe to read once exited is closed

	lines   chan outputLine // closed at the end of stdout; the reader holds one line at most
	tooLong bool            // safe to read once lines is closed
	exited  chan struct{}
	kill    func() // ends the process and its children
	workers sync.WaitGroup
}

type outputLine struct {
	text []byte
	more bool // whether further output came with it
}

// A tail keeps the last bytes that were written to it.
type tail []byte

func (t *tail) Write(p []byte) (int, error) {
	*t = append(*t, p...)
	*t = (*t)[max(0, len(*t)-maxTailSize):]
	return len(p), nil
}

func startAdapter(words []string) (*adapterProcess, error) {
	ctx, kill := context.WithCancel(context.Background())
	cmd := exec.CommandContext(ctx, words[0], words[1:]...) //nolint:gosec // running it is what the user asked for
	p := &adapterProcess{cmd: cmd, kill: kill, lines: make(chan outputLine), exited: make(chan struct{})}
	if err := p.start(); err != nil {
		kill()
		p.closePipes()
		if lookup, ok := errors.AsType[*exec.Error](err); ok {
			err = lookup.Err
		}
		return nil, err
	}
	p.workers.Go(p.readLines)
	p.workers.Go(func() {
		_ = cmd.Wait()              // ProcessState tells how it ended
		_ = killFamily(cmd.Process) // a child that is left would hold the pipes open
		close(p.exited)
	})
	return p, nil
}

// start makes its own pipes, because Wait would close those of package exec with a reply unread.
func (p *adapterProcess) start() error {
	childIn, stdin, err := os.Pipe()
	if err != nil {
		return err
	}
	defer childIn.Close() //nolint:errcheck // the child has its own copy
	p.stdin = stdin
	stdout, childOut, err := os.Pipe()
	if err != nil {
		return err
	}
	defer childOut.Close() //nolint:errcheck // likewise
	p.stdout = stdout

	p.cmd.Stdin = childIn
	p.cmd.Stdout = childOut
	p.cmd.Stderr = &p.stderr
	p.cmd.Cancel = func() error { return killFamily(p.cmd.Process) }
	p.cmd.WaitDelay = exitGrace / 10 // a child may hold stderr open
	startFamily(p.cmd)
	return p.cmd.Start()
}

func (p *adapterProcess) readLines() {
	defer close(p.lines)
	more := false
	scanner := bufio.NewScanner(p.stdout)
	scanner.Buffer(nil, maxReplySize)
	scanner.Split(func(data []byte, atEOF bool) (int, []byte, error) {
		n, line, err := bufio.ScanLines(data, atEOF)
		more = n < len(data)
		return n, line, err
	})
	for scanner.Scan() {
		p.lines <- outputLine{bytes.Clone(scanner.Bytes()), more}
	}
	p.tooLong = errors.Is(scanner.Err(), bufio.ErrTooLong)
}

// exchange writes one line and reads one. After an error the process must be stopped.
func (p *adapterProcess) exchange(ctx context.Context, question []byte, timeout time.Duration) (outputLine, error) {
	written := make(chan error, 1)
	p.workers.Go(func() {
		_, err := p.stdin.Write(append(question, '\n'))
		written <- err
	})
	deadline := time.NewTimer(timeout)
	defer deadline.Stop()
	for {
		select {
		case err := <-written:
			if err != nil {
				return outputLine{}, p.whyClosed(ctx, "stdin")
			}
		case line, ok := <-p.lines:
			switch {
			case ok:
				return line, nil
			case p.tooLong:
				return line, fmt.Errorf("the adapter printed a line of more than %d MiB", maxReplySize>>20)
			}
			return line, p.whyClosed(ctx, "stdout")
		case <-deadline.C:
			return outputLine{}, fmt.Errorf("%w in %v (does the adapter read its stdin, end each line and flush it?)", errNoReply, timeout)
		case <-ctx.Done():
			return outputLine{}, context.Cause(ctx)
		}
	}
}

// whyClosed tells an exit from the closing of one pipe.
func (p *adapterProcess) whyClosed(ctx context.Context, pipe string) error {
	select {
	case <-p.exited:
		return fmt.Errorf("%w (%v)", errExited, p.cmd.ProcessState)
	case <-time.After(exitGrace / 2):
		return fmt.Errorf("the adapter closed its %s", pipe)
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// expectSilence fails if the process prints a line within wait. It returns early if stdout ends.
func (p *adapterProcess) expectSilence(ctx context.Context, wait time.Duration) error {
	select {
	case line, ok := <-p.lines:
		if ok {
			return fmt.Errorf("%w: %.200q", errExtraLine, line.text)
		}
	case <-time.After(wait):
	case <-ctx.Done():
	}
	return nil
}

// stop ends the process and its children, and waits for our goroutines.
func (p *adapterProcess) stop() {
	p.kill()
	<-p.exited
	p.closePipes()
	for range p.lines { //nolint:revive // the reader ends only when its lines are taken
	}
	p.workers.Wait()
}

func (p *adapterProcess) closePipes() {
	// Nothing is left to lose, and either may be nil or closed.
	_ = p.stdin.Close()
	_ = p.stdout.Close()
}
