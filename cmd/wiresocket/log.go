package main

import (
	"fmt"
	"sync"
	"time"

	"github.com/spf13/cobra"
)

const (
	// maxLogLines is how many lines may wait for standard error, besides those being written.
	maxLogLines = 256
	// logFlushTimeout is how long a command that has ended waits for its log.
	logFlushTimeout = 500 * time.Millisecond
)

// A commandLog writes lines to a command's standard error, from any goroutine. No caller
// waits for that write: lines that find the queue full are left out, and counted.
type commandLog struct {
	cmd *cobra.Command

	mu       sync.Mutex
	queue    []string
	leftOut  int
	writing  bool
	closed   bool
	awaited  int           // records that are still to come before the command exits
	settled  chan struct{} // while flush waits
	last     string        // of the failures
	lastTime time.Time
}

// attach makes l the log of cmd, and has it flushed when that ends. cmd must have its RunE already.
func (l *commandLog) attach(cmd *cobra.Command) {
	l.cmd = cmd
	run := cmd.RunE
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		defer l.flush()
		return run(cmd, args)
	}
}

func (l *commandLog) printf(format string, args ...any) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.add(l.line(fmt.Sprintf(format, args...)))
}

// failure prints err, unless the same failure was printed within the last second.
func (l *commandLog) failure(err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if text := describe(err); text != l.last || time.Since(l.lastTime) >= time.Second {
		l.last = text
		l.lastTime = time.Now()
		l.add(l.line(text))
	}
}

func (l *commandLog) line(text string) string {
	return fmt.Sprintf("%s: %s\n", l.cmd.CommandPath(), printable(text))
}

// Write takes one whole line, as a slog handler writes it.
func (l *commandLog) Write(line []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.add(string(line))
	return len(line), nil
}

// add queues a line. The caller holds l.mu.
func (l *commandLog) add(line string) {
	switch {
	case l.closed:
	case len(l.queue) >= maxLogLines:
		l.leftOut++
	default:
		l.queue = append(l.queue, line)
		if !l.writing {
			l.writing = true
			go l.write()
		}
	}
}

func (l *commandLog) write() {
	for lines := l.take(); len(lines) > 0; lines = l.take() {
		for _, line := range lines {
			fmt.Fprint(l.cmd.ErrOrStderr(), line)
		}
	}
}

// take empties the queue. If it returns nothing, the writer must end.
func (l *commandLog) take() []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	lines := l.queue
	if l.leftOut > 0 {
		lines = append(lines, l.line(fmt.Sprintf("standard error was too slow (lines left out: %d)", l.leftOut)))
	}
	l.queue = nil
	l.leftOut = 0
	l.writing = len(lines) > 0
	l.settle()
	return lines
}

// await changes the number of records that flush waits for.
func (l *commandLog) await(change int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.awaited += change
	l.settle()
}

// settle ends the wait of flush, if nothing is left to write. The caller holds l.mu.
func (l *commandLog) settle() {
	if l.settled != nil && !l.writing && l.awaited <= 0 {
		close(l.settled)
		l.settled = nil
	}
}

// flush waits until all is written, or for logFlushTimeout. Later lines are dropped.
func (l *commandLog) flush() {
	settled := make(chan struct{})
	l.mu.Lock()
	l.settled = settled
	l.settle()
	l.mu.Unlock()
	select {
	case <-settled:
	case <-time.After(logFlushTimeout):
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closed = true
}
